"""From any array to a compiled plan: layouts, routes, the loop and threads."""
