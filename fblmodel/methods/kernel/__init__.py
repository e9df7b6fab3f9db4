"""The proven global optimum. docs/global.md argues why its bound is valid."""
