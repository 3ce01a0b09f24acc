"""The machines that run jobs. Each brings its limits and its way to send; none knows a plan."""
