/* The XA specification's own names. */
#ifndef DB_XA_STANDARD_H
#define DB_XA_STANDARD_H

#define REDOUBT_XA_STANDARD
#include <redoubt/xa.h>

#endif
