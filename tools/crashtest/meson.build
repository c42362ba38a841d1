command_sources += files('crashtest.c', 'render.c')
