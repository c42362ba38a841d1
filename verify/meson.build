subdir('history')
subdir('log')
subdir('oracle')
toolkit_sources += files('database.c', 'overlay.c', 'structure.c')
