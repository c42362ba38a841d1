command_sources += files('history.c', 'render.c')
