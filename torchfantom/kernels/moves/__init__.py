"""Exchange, fused for the CPU: each file prices and makes moves for one shape of term. `board` says how."""
