subdir('history')
subdir('oracle')
toolkit_sources += files('structure.c')
