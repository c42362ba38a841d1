command_sources += files('exec.c', 'indoubt.c', 'recover.c', 'settings.c', 'verify.c')
