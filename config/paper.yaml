# The filter of Kibangou and Monin with the paper's settings. docs/model.md lists them.
/**:
  ros__parameters:
    model: paper
