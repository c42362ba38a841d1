engine_sources += files('api.c', 'check.c')
