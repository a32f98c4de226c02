"""From records to tables, figures and TensorBoard. Only this layer imports their libraries."""
