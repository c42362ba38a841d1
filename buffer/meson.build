engine_sources += files('buffer.c', 'doublewrite.c', 'page.c', 'writeback.c')
