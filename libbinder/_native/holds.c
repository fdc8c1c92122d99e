#include <sys/epoll.h>

#include "intake_state.h"

/* About what it costs to wake a thread and hand it the GIL. */
#define BRIEF 50e-6
/* So there is a runner while fewer than a fifth of the handlers take longer. */
#define SLOW_PENALTY 4
#define MOST_BRISKNESS 16

void holds_assign(struct holds *holds, struct served *lane, const void *holder)
{
	for (size_t i = 0; lane->holder == holds && i < holds->count; i++)
		if (holds->gathered[i] == lane)
			holds->gathered[i] = holds->gathered[--holds->count];
	lane->holder = holder;
	lane->held_until = 0;
}

void holds_let_go(struct intake *intake, struct served *lane)
{
	holds_assign(&intake->holds, lane, NULL);
	if (!lane->ended)
		intake_watch(intake, SIDE_POOL, EPOLL_CTL_MOD, lane->lane->fd, EPOLLONESHOT);
}

void holds_gather(struct intake *intake, struct served *lane)
{
	struct holds *holds = &intake->holds;

	if (holds->count == MOST_GATHERED) {
		holds_let_go(intake, lane);
		return;
	}
	holds_assign(holds, lane, holds);
	holds->gathered[holds->count++] = lane;
}

void holds_disband(struct intake *intake)
{
	struct holds *holds = &intake->holds;

	while (holds->count)
		holds_let_go(intake, holds->gathered[0]);
	holds->runner = NULL;
	holds->runner_due = 0;
}

bool holds_note_return(struct intake *intake, const struct worker *worker, double now, double away)
{
	struct holds *holds = &intake->holds;
	int briskness = holds->briskness + (away < BRIEF ? 1 : -SLOW_PENALTY);

	holds->briskness = briskness < 0 ? 0 : briskness > MOST_BRISKNESS ? MOST_BRISKNESS : briskness;
	bool is_another = holds->runner && holds->runner != worker;

	/* A runner that is here already may be about to sleep, and would not see what we left. */
	if (is_another && (!holds->runner_due || holds->runner_due > now))
		return holds->runner_due && holds->briskness;
	if (is_another || !holds->briskness)
		holds_disband(intake);
	holds->runner = holds->briskness ? worker : NULL;
	holds->runner_due = 0;
	return false;
}

void holds_review(struct intake *intake, double now)
{
	struct holds *holds = &intake->holds;

	intake->rooms[SIDE_POOL].rings_at = 0;
	if (holds->runner_due > now && holds->count)
		intake_ring_at(intake, SIDE_POOL, holds->runner_due);
	else if (holds->runner_due && holds->runner_due <= now)
		holds_disband(intake);
	for (struct served *lane = intake->queues.lanes; lane; lane = lane->next)
		if (lane->held_until > now)
			intake_ring_at(intake, SIDE_POOL, lane->held_until);
		else if (lane->held_until)
			holds_let_go(intake, lane);
}
