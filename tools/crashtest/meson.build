command_sources += files('crashtest.c', 'render.c', 'replay.c')
