/* Where a process's lanes meet: it decides which call is served next.
 *
 * - A call stays in its socket until a worker is free, and the calling processes take turns.
 * - An object has one turn for its oneway calls, which they get in the order of their sending,
 *   whichever way they came. Work from binderd joins that queue under a token.
 * - A lane stays until it has ended and each of its calls has been finished.
 *
 * Any thread may call any function, but a worker belongs to one thread.
 */
#ifndef BINDER_INTAKE_H
#define BINDER_INTAKE_H

#include "lane.h"

/* cffi: begin */
struct intake;
struct worker;

/* Who reads a lane: the pool's threads, or the loop that runs `async def` methods. */
enum side { SIDE_POOL, SIDE_LOOP };

/* A worker is given a call in its inbox, as the call's length; or one of these, or -EINTR. */
enum {
	INTAKE_NOTHING = -1100, /* the loop has no call for now, or the pool no lane */
	INTAKE_KNOCK = -1101,   /* binderd has work */
	INTAKE_OVER = -1102,    /* the inbox's lane is done with, and is yours to close */
	INTAKE_TURN = -1103     /* the token in the inbox's tag has its turn */
};

/* binderd knocks on `knock_fd`. NULL if memory has run out. */
struct intake *intake_new(int knock_fd);
void intake_free(struct intake *intake);
/* Returns a descriptor that is readable when that side may have work, or a negative errno. */
int intake_open(struct intake *intake, enum side side);
/* Shuts the loop's lanes, and leaves what is in them to the pool. */
void intake_close_loop(struct intake *intake);
/* Shuts every lane, and sends the workers away. */
void intake_stop(struct intake *intake);
/* In a forked child: closes the descriptors without touching the parent's. */
void intake_disown(struct intake *intake);

/* A caller that `waits` has one two-way call at a time. False if the lane cannot be served. */
bool intake_add(struct intake *intake, struct lane *lane, uint64_t client, enum side side,
		bool waits);
/* Whether there are lanes, and no thread waits for their calls. */
bool intake_is_unwatched(struct intake *intake);

/* A call has been answered, or a oneway call has returned. */
void intake_finish(struct intake *intake, int lane, uint32_t weight, bool oneway);
/* Takes the object's turn; or if it is not free, queues `token` for it and returns false. */
bool intake_take_turn(struct intake *intake, uint64_t name, uint64_t token);
void intake_end_turn(struct intake *intake, uint64_t name);

struct worker *worker_new(struct intake *intake, struct inbox *inbox, enum side side,
			  bool handles_signals);
void worker_free(struct worker *worker);

/* For the pool: waits for the next work. With `finish`, it first sends `reply` to the last call,
 * if `size` is not 0, and finishes that call. LANE_UNSENT if the reply cannot go. */
int worker_next(struct worker *worker, bool finish, const char *reply, size_t size);
/* The thread is going to do something else. */
void worker_leave(struct worker *worker);

/* For the loop: never waits, and reads the sockets only if told to `look`. */
int worker_take(struct worker *worker, bool look);
/* Gives the call just taken, and its lane, to the pool. */
void worker_divert(struct worker *worker);
/* cffi: end */

#endif
