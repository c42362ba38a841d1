toolkit_sources += files('content.c', 'crash.c', 'data.c', 'disk.c', 'must.c', 'names.c', 'pick.c')
