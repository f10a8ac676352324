"""From named variables to the columns of a run's vector, for one scenario and one choice of parameters."""
