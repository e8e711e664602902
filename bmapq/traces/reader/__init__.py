"""From a file in any of the usual formats to a trace."""
