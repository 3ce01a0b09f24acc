"""An experiment compiled for one backend, packed into jobs, and what to expect of it."""
