/* What intake.c shares with worker.c and holds.c. All but intake_enter need the lock. */
#ifndef BINDER_INTAKE_STATE_H
#define BINDER_INTAKE_STATE_H

#include <pthread.h>

#include "holds.h"
#include "queues.h"

struct waiting_room {
	int epoll, timer;
	double rings_at; /* or 0 */
	bool open;
};

struct intake {
	pthread_mutex_t lock;
	int knock_fd;
	bool stopped, disowned;
	size_t watchers; /* pool threads that wait here */
	struct waiting_room rooms[2];
	struct served **by_fd;
	size_t fd_room;
	struct holds holds;
	struct queues queues;
};

struct served *intake_lane_at(struct intake *intake, int fd);
int intake_watch(struct intake *intake, enum side side, int operation, int fd, uint32_t flags);
void intake_ring_at(struct intake *intake, enum side side, double time);
/* Sees to it that work which has waited for `delay` gets a worker. With a delay, the runner has
 * until it is due. */
void intake_call_for_help(struct intake *intake, enum side side, double delay);
void intake_end_call(struct intake *intake, struct served *lane, uint32_t weight, bool oneway);
/* A forked child may have inherited the lock in any state, and has nothing to do here. */
bool intake_enter(struct intake *intake);
void intake_move_to_pool(struct intake *intake, struct served *lane);

#endif
