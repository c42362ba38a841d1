command_sources += files('exec.c', 'recover.c', 'settings.c', 'verify.c')
