"""The linear models and the emulator, held against power flow."""
