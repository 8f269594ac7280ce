/* Python's arguments as C arrays, with their shapes checked.
 *
 * A shape is a string with a letter for each axis. The first argument that has a letter sets its
 * size, and the others must agree. After an error every function here gives NULL, so a kernel asks
 * for all its arrays and then looks at `failed` once.
 */
#include <Python.h>
#include <stdint.h>
#include <string.h>

enum { MOST_AXES = 3, MOST_HELD = 40 };

static PyObject *numpy_empty, *numpy_asarray, *linear_algebra_error;

typedef struct {
    int failed, view_count, block_count, result_count;
    Py_ssize_t sizes[128]; /* by letter; -1 until it is set */
    Py_buffer views[MOST_HELD];
    void *blocks[MOST_HELD];
    PyObject *results[MOST_HELD];
} Call;

static void begin(Call *call, Py_ssize_t given, Py_ssize_t expected) {
    call->failed = given != expected;
    call->view_count = call->block_count = call->result_count = 0;
    memset(call->sizes, -1, sizeof call->sizes);
    if (call->failed) PyErr_Format(PyExc_TypeError, "%zd arguments, not %zd", given, expected);
}

static void *fail(Call *call, PyObject *kind, const char *text) {
    if (!PyErr_Occurred()) PyErr_SetString(kind, text);
    call->failed = 1;
    return NULL;
}

/* Frees everything. Gives the one result, or a tuple of them. */
static PyObject *end(Call *call) {
    const int count = call->result_count;
    PyObject *all = call->failed ? NULL : count == 1 ? call->results[0] : PyTuple_New(count);
    for (int at = 0; at < call->view_count; at++) PyBuffer_Release(&call->views[at]);
    for (int at = 0; at < call->block_count; at++) PyMem_Free(call->blocks[at]);
    for (int at = 0; at < count; at++) {
        if (!all) Py_DECREF(call->results[at]);
        else if (count > 1) PyTuple_SET_ITEM(all, at, call->results[at]);
    }
    return all;
}

/* Room for so many values of 8 bytes, until the call ends. */
static void *scratch(Call *call, Py_ssize_t count) {
    if (call->failed) return NULL;
    const int fits = count < PY_SSIZE_T_MAX / 16 && call->block_count < MOST_HELD;
    void *block = fits ? PyMem_Malloc(8 * (size_t)(count + 1)) : NULL;
    if (!block) return fail(call, PyExc_MemoryError, "");
    return call->blocks[call->block_count++] = block;
}

static int has_type(const Py_buffer *view, int is_integer) {
    const char *code = view->format;
    const int is_right = is_integer ? code[0] == 'l' || code[0] == 'q' : code[0] == 'd';
    return is_right && !code[1] && view->itemsize == 8 && (uintptr_t)view->buf % 8 == 0;
}

/* Of float64 or int64. NumPy converts anything else. */
static Py_buffer *view_of(Call *call, PyObject *given, int is_integer) {
    if (call->failed) return NULL;
    if (call->view_count == MOST_HELD) return fail(call, PyExc_MemoryError, "");
    Py_buffer *view = &call->views[call->view_count];
    if (PyObject_CheckBuffer(given) && PyObject_GetBuffer(given, view, PyBUF_RECORDS_RO) == 0) {
        if (has_type(view, is_integer)) return &call->views[call->view_count++];
        PyBuffer_Release(view);
    }
    PyErr_Clear();
    PyObject *array = PyObject_CallFunction(numpy_asarray, "Os", given, is_integer ? "i8" : "f8");
    const int has_view = array && PyObject_GetBuffer(array, view, PyBUF_RECORDS_RO) == 0;
    Py_XDECREF(array);
    call->view_count += has_view;
    return has_view && has_type(view, is_integer) ? view : fail(call, PyExc_TypeError, "no array");
}

/* Its values in C's order, copied only if they are not stored so. With `broadcasts`, the view may
 * lack leading axes, or have a size of 1 in any. With `step`, a first axis of that kind is not
 * repeated, and `step` is the number of values from one of its entries to the next. */
static const void *values_of(Call *call, const Py_buffer *view, const char *shape, int broadcasts,
                             Py_ssize_t *step) {
    if (call->failed) return NULL;
    const int axes = (int)strlen(shape), missing = axes - view->ndim;
    Py_ssize_t sizes[MOST_AXES] = {1, 1, 1}, strides[MOST_AXES] = {0, 0, 0};
    int fits = missing == 0 || (missing > 0 && broadcasts);
    for (int axis = 0; fits && axis < axes; axis++) {
        const Py_ssize_t own = axis < missing ? 1 : view->shape[axis - missing];
        Py_ssize_t *wanted = &call->sizes[(int)shape[axis]];
        if (*wanted < 0) *wanted = own;
        fits = own == *wanted || (own == 1 && broadcasts);
        sizes[MOST_AXES - axes + axis] = step && !axis ? own : *wanted;
        strides[MOST_AXES - axes + axis] = own == 1 ? 0 : view->strides[axis - missing];
    }
    if (!fits) {
        PyErr_Format(PyExc_ValueError, "an argument does not fit the shape %s", shape);
        return fail(call, NULL, NULL);
    }
    if ((double)sizes[0] * (double)sizes[1] * (double)sizes[2] > 1e15)
        return fail(call, PyExc_MemoryError, "");
    const Py_ssize_t count = sizes[0] * sizes[1] * sizes[2], first = sizes[MOST_AXES - axes];
    if (step) *step = first > 1 ? count / first : 0;
    if (8 * count == view->len && PyBuffer_IsContiguous(view, 'C')) return view->buf;
    char *copy = scratch(call, count), *to = copy;
    for (Py_ssize_t i = 0; copy && i < sizes[0]; i++)
        for (Py_ssize_t j = 0; j < sizes[1]; j++)
            for (Py_ssize_t k = 0; k < sizes[2]; k++, to += 8)
                memcpy(to, (char *)view->buf + i * strides[0] + j * strides[1] + k * strides[2], 8);
    return copy;
}

static const double *input(Call *call, PyObject *given, const char *shape) {
    return values_of(call, view_of(call, given, 0), shape, 0, NULL);
}

static const double *broadcast(Call *call, PyObject *given, const char *shape, Py_ssize_t *step) {
    return values_of(call, view_of(call, given, 0), shape, 1, step);
}

/* Arguments of one shape, whose sizes that are not yet set are those of their broadcast. */
static void broadcast_together(Call *call, PyObject *const *given, int count, const char *shape,
                               const double **values) {
    const int axes = (int)strlen(shape), first = call->view_count;
    for (int at = 0; at < count; at++) {
        const Py_buffer *view = view_of(call, given[at], 0);
        for (int back = 1; view && back <= axes && back <= view->ndim; back++) {
            Py_ssize_t *size = &call->sizes[(int)shape[axes - back]];
            if (*size < 0 && view->shape[view->ndim - back] != 1)
                *size = view->shape[view->ndim - back];
        }
    }
    for (int at = 0; at < count; at++)
        values[at] = call->failed ? NULL : values_of(call, &call->views[first + at], shape, 1, NULL);
}

static const int64_t *integers(Call *call, PyObject *given, const char *shape) {
    return values_of(call, view_of(call, given, 1), shape, 0, NULL);
}

/* Along one axis, each an index into the axis `of`. */
static const int64_t *indices(Call *call, PyObject *given, const char *shape, char of) {
    const int64_t *values = integers(call, given, shape);
    for (Py_ssize_t at = 0; values && at < call->sizes[(int)shape[0]]; at++)
        if (values[at] < 0 || values[at] >= call->sizes[(int)of])
            return fail(call, PyExc_ValueError, "an index is out of range");
    return values;
}

static double number(Call *call, PyObject *given) {
    const double value = call->failed ? 0.0 : PyFloat_AsDouble(given);
    call->failed |= PyErr_Occurred() != NULL;
    return value;
}

static Py_ssize_t index_into(Call *call, PyObject *given, char of) {
    const double value = number(call, given);
    if (!call->failed && value >= 0.0 && value < (double)call->sizes[(int)of])
        return (Py_ssize_t)value;
    fail(call, PyExc_ValueError, "an index is out of range");
    return 0;
}

/* A new array, which is the call's next result. */
static void *result(Call *call, const char *shape, int is_integer) {
    if (call->failed) return NULL;
    const int axes = (int)strlen(shape);
    PyObject *sizes = PyTuple_New(axes), *array = NULL;
    for (int axis = 0; sizes && axis < axes; axis++) {
        PyObject *size = PyLong_FromSsize_t(call->sizes[(int)shape[axis]]);
        if (size) PyTuple_SET_ITEM(sizes, axis, size);
        else Py_CLEAR(sizes);
    }
    if (sizes && is_integer) array = PyObject_CallFunction(numpy_empty, "Os", sizes, "i8");
    else if (sizes) array = PyObject_CallOneArg(numpy_empty, sizes);
    Py_XDECREF(sizes);
    if (!array) return fail(call, NULL, NULL);
    call->results[call->result_count++] = array;
    Py_buffer view;
    if (PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)) return fail(call, NULL, NULL);
    void *values = view.buf; /* it lasts as long as the array */
    PyBuffer_Release(&view);
    return values;
}

static double *output(Call *call, const char *shape) { return result(call, shape, 0); }
