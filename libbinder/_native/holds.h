/* Waking a thread costs more than a brief call, so busy lanes are kept out of the epoll set.
 *
 * A worker *holds* the lane that it last read, and watches it itself. While handlers are brief, one
 * worker is the *runner*: it gathers the busy lanes and serves them all, and the others sleep
 * rather than fight it for the GIL. A timer lets go for a worker that is not back in a moment.
 *
 * The caller has the intake's lock. Workers are only compared here, as any may have been freed.
 */
#ifndef BINDER_HOLDS_H
#define BINDER_HOLDS_H

#include "queues.h"

#define MOMENT 400e-6
#define MOST_GATHERED 64

struct holds {
	const struct worker *runner;
	double runner_due; /* when the runner should be back from its call; 0 if it is here */
	int briskness;	   /* above 0 while most handlers are brief */
	size_t count;
	struct served *gathered[MOST_GATHERED];
};

/* With no `holder`, the lane is nobody's but stays out of the set. */
void holds_assign(struct holds *holds, struct served *lane, const void *holder);
void holds_let_go(struct intake *intake, struct served *lane);
/* Gives the lane to the runner, or lets go of it if that has enough. */
void holds_gather(struct intake *intake, struct served *lane);
/* Lets go of the gathered lanes, and leaves no runner. */
void holds_disband(struct intake *intake);
/* A worker is back after `away` seconds. True if it should leave the work to the runner. */
bool holds_note_return(struct intake *intake, const struct worker *worker, double now, double away);
/* Lets go of what is overdue, and sets the timer for the rest. */
void holds_review(struct intake *intake, double now);

#endif
