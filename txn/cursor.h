/* A cursor remembers a key, not a place, and holds no latch between calls. */
#ifndef TXN_CURSOR_H
#define TXN_CURSOR_H

#include "txn/txn.h"

int cursor_open(redoubt_txn *txn, const char *name, redoubt_cursor **opened, redoubt_error *error);
void cursor_close(redoubt_cursor *cursor);
int cursor_seek(redoubt_cursor *cursor, enum redoubt_seek how, redoubt_bytes target,
                redoubt_bytes *key, redoubt_bytes *value, redoubt_error *error);
int cursor_step(redoubt_cursor *cursor, bool forward, redoubt_bytes *key, redoubt_bytes *value,
                redoubt_error *error);

#endif
