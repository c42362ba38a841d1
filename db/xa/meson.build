engine_sources += files('manager.c', 'open.c', 'scan.c', 'switch.c', 'xid.c')
