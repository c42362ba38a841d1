/* Berkeley DB 5.3's XA switch, mended so that it can finish a branch after a crash. */
#ifndef BERKELEY_H
#define BERKELEY_H

struct xa_switch_t;

const struct xa_switch_t *berkeley_switch(void);

#endif
