command_sources += files('common.c', 'export.c', 'import.c')
