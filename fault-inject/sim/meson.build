toolkit_sources += files('fiber.c', 'files.c', 'heap.c', 'process.c', 'scheduler.c')
