command_sources += files('exec.c', 'settings.c')
