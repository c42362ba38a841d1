toolkit_sources += files('explain.c', 'keys.c', 'oracle.c', 'past.c', 'solver.c')
