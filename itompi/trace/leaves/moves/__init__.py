"""The kernels that move tracers among leaves. They use nothing else of the trace, so they are cached on their own."""
