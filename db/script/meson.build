toolkit_sources += files('runner.c', 'session.c', 'statement.c')
