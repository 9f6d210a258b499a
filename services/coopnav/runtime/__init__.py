"""What the services share: settings, streams, wire conversion, access and metrics."""

import os

# Children here are forked only to run another program, and gRPC's fork handlers can hang or crash them.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # its own log repeats, unreadably, what our messages say
