/* A Redoubt database as a participant. The context of its calls is the redoubt_db. */
#ifndef DB_COORDINATOR_PARTICIPANTS_DATABASE_H
#define DB_COORDINATOR_PARTICIPANTS_DATABASE_H

#include <redoubt/coordinator.h>

extern const redoubt_participant database_participant;

#endif
