"""The joint model of lines and instruments, and how it is fitted. docs/methods/joint.md has the mathematics."""
