# mutual_information=true adds this result. Its class holds the keys and the columns.
_target_: paim_torch.metrics.mutual_information.MutualInformation
