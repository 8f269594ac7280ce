/* The mixture's linear algebra in C. It knows no physics, and needs none of NumPy's headers. */
#define PY_SSIZE_T_CLEAN
#include "arguments.h"
#include "matrices.h"
#include "updates.h"
#include "moments.h"

#define OFFER(name) {#name, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL}

static PyMethodDef kernels[] = {
    OFFER(centre),
    OFFER(collapsed),
    OFFER(densities),
    OFFER(distances),
    OFFER(faded),
    OFFER(fitting_shares),
    OFFER(gaussian_posterior),
    OFFER(grouped),
    OFFER(mixture_posterior),
    OFFER(normalised_squares),
    OFFER(projected),
    OFFER(propagated),
    OFFER(scaled),
    OFFER(shares_of),
    OFFER(snooped),
    OFFER(spread_about),
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "compiled", .m_size = -1, .m_methods = kernels};

static PyObject *imported(const char *home, const char *name) {
    PyObject *module = PyImport_ImportModule(home);
    PyObject *found = module ? PyObject_GetAttrString(module, name) : NULL;
    Py_XDECREF(module);
    return found;
}

PyMODINIT_FUNC PyInit_compiled(void) {
    const int has_numpy = (numpy_empty = imported("numpy", "empty")) &&
                          (numpy_asarray = imported("numpy", "asarray")) &&
                          (linear_algebra_error = imported("numpy.linalg", "LinAlgError"));
    return has_numpy ? PyModule_Create(&definition) : NULL;
}
