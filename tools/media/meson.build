command_sources += files('archive.c', 'backup.c', 'common.c', 'repair.c', 'restore.c', 'salvage.c')
