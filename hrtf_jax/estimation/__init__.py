"""From a task to an estimate, as a chain of stages. docs/architecture.md lists them."""
