/* How workers wait. queues.c says what they are then given, and holds.h which lanes they watch. */
#include "intake_state.h"

#include <errno.h>
#include <linux/android/binder.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "wire.h"

/* A worker with a backlog still reads the lane that it holds, where a two-way call may wait. */
#define CALLS_BETWEEN_READS 16
#define MOST_EVENTS 512
/* A signal that comes just before a wait does not interrupt it, so the first wait is cut short. */
#define NAP_MILLISECONDS 250

struct worker {
	struct intake *intake;
	struct inbox *inbox;
	enum side side;
	bool handles_signals, napped;
	uint64_t thread, calls;
	double left_at;
	int held; /* the descriptor of the lane that it holds, unless that was taken from it */
	struct lane *last_lane;
	struct item *last;
	uint64_t last_origin[7];
	struct spin spin;
};

static struct served *held_by(struct worker *worker)
{
	struct served *lane = intake_lane_at(worker->intake, worker->held);

	return lane && lane->holder == worker ? lane : NULL;
}

static void hold(struct worker *worker, struct served *lane)
{
	struct intake *intake = worker->intake;
	struct served *before = held_by(worker);

	if (lane)
		holds_assign(&intake->holds, lane, worker);
	if (before && before != lane)
		(intake->holds.runner == worker ? holds_gather : holds_let_go)(intake, before);
	worker->held = lane ? lane->lane->fd : -1;
}

static void let_go_of_all(struct worker *worker)
{
	if (worker->intake->holds.runner == worker)
		holds_disband(worker->intake);
	hold(worker, NULL);
}

/* The lanes that are the worker's to watch, but for those that have work already or have ended. */
static size_t list_held(struct worker *worker, struct pollfd *watched)
{
	struct holds *holds = &worker->intake->holds;
	size_t gathered = holds->runner == worker ? holds->count : 0, count = 0;

	for (size_t i = 0; i <= gathered; i++) {
		struct served *lane = i < gathered ? holds->gathered[i] : held_by(worker);

		if (lane && !lane->ready && !lane->ended)
			watched[count++] = (struct pollfd){ lane->lane->fd, POLLIN, 0 };
	}
	return count;
}

static void mark_readable(struct intake *intake, struct served *lane)
{
	lane->readable = true;
	queues_review(&intake->queues, lane);
}

static void note_held(struct intake *intake, const struct pollfd *watched, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct served *lane = watched[i].revents ? intake_lane_at(intake, watched[i].fd) : NULL;

		if (lane && lane->holder)
			mark_readable(intake, lane);
	}
}

static void note_events(struct intake *intake, enum side side, struct epoll_event *events, int count)
{
	char knock[16];

	for (int i = 0; i < count && !intake->stopped; i++) {
		int fd = events[i].data.fd;

		if (fd == intake->rooms[side].timer) {
			intake->rooms[side].rings_at = 0;
			if (side == SIDE_POOL)
				holds_review(intake, wire_now());
		} else if (fd == intake->knock_fd) {
			while (recv(fd, knock, sizeof knock, MSG_DONTWAIT) > 0)
				;
			if (!intake->queues.knocked)
				intake->queues.knocked = wire_now();
		} else if (intake_lane_at(intake, fd)) {
			mark_readable(intake, intake_lane_at(intake, fd));
		}
	}
}

static void look(struct intake *intake, enum side side)
{
	struct epoll_event events[MOST_EVENTS];
	int count = epoll_wait(intake->rooms[side].epoll, events, MOST_EVENTS, 0);

	note_events(intake, side, events, count);
}

static int hand_out(struct worker *worker, struct item *item)
{
	struct inbox *inbox = worker->inbox;
	struct lane_message *message = &item->message;

	worker->last = item;
	memcpy(inbox->bytes, message, sizeof *message);
	if (!item->lane)
		return INTAKE_TURN;
	struct lane_page *page = (worker->last_lane = item->lane->lane)->page;

	memcpy(inbox->bytes + sizeof *message, item->body, item->length - sizeof *message);
	memcpy(inbox->files, item->files, item->file_count * sizeof(int));
	item->lane->file_count -= inbox->file_count = item->file_count;
	inbox->size = item->length;
	inbox->uid = item->uid;
	inbox->lane = (uint32_t)worker->last_lane->fd;
	inbox->weight = item_weight(item);
	uint64_t origin[] = { item->lane->serial, item->uid,	   message->flags, message->files,
			      message->name,	  message->ticket, message->chain };

	inbox->repeats = !memcmp(origin, worker->last_origin, sizeof origin);
	memcpy(worker->last_origin, origin, sizeof origin);
	if (message->flags & TF_ONE_WAY) {
		page->oneway_thread = worker->thread;
		page->oneway_name = message->name;
		page->oneway_code = message->code;
		page->oneway_sent = message->sent;
	} else {
		page->servers[message->tag % LANE_SLOTS] =
			(struct lane_server){ message->tag, worker->thread };
	}
	return (int)item->length;
}

static int remove_lane(struct worker *worker, struct served *lane)
{
	struct intake *intake = worker->intake;
	int fd = lane->lane->fd;

	intake_watch(intake, lane->side, EPOLL_CTL_DEL, fd, 0);
	intake->by_fd[fd] = NULL;
	holds_assign(&intake->holds, lane, NULL);
	queues_remove_lane(&intake->queues, lane);
	if (!intake->queues.lanes)
		intake_ring_at(intake, SIDE_POOL, wire_now());
	worker->inbox->lane = (uint32_t)fd;
	return INTAKE_OVER;
}

static int take(struct worker *worker)
{
	struct intake *intake = worker->intake;
	struct queues *queues = &intake->queues;

	while (!intake->stopped) {
		if (queues->unsorted.first && worker->side == SIDE_POOL)
			queues_sort_oneways(queues);
		struct choice next = queues_choose(queues, worker->side);
		struct served *lane = next.lane;

		if (!next.since && (worker->side == SIDE_LOOP || !queues->unsorted.first))
			break;
		if (!next.since)
			continue;
		if (lane && !lane->calls.first) {
			if (lane->ended)
				return remove_lane(worker, lane);
			lane->readable = false;
			queues_read(queues, lane);
			if (worker->side == SIDE_POOL && !lane->held_until)
				hold(worker, lane);
			else if (worker->side == SIDE_LOOP && lane->ended)
				intake_watch(intake, SIDE_LOOP, EPOLL_CTL_DEL, lane->lane->fd, 0);
			continue;
		}
		next.client->last_served = ++queues->served;
		if (next.turn) {
			next.turn->taken = true;
			return hand_out(worker, items_pop(&next.turn->waiting));
		}
		if (!lane) {
			queues->knocked = 0;
			return INTAKE_KNOCK;
		}
		struct item *call = items_pop(&lane->calls);

		queues_review(queues, lane);
		return hand_out(worker, call);
	}
	return INTAKE_NOTHING;
}

static void forget_last(struct worker *worker)
{
	inbox_clear(worker->inbox);
	free(worker->last);
	worker->last = NULL;
}

/* These three drop the lock meanwhile, and return -EINTR if the thread should look for signals. */
static int sleep_in_the_set(struct worker *worker, bool *slept)
{
	struct intake *intake = worker->intake;
	struct epoll_event events[MOST_EVENTS];
	int epoll = intake->rooms[SIDE_POOL].epoll, most = intake->watchers == 1 ? MOST_EVENTS : 1;
	bool naps = worker->handles_signals && !worker->napped;

	let_go_of_all(worker);
	*slept = true;
	pthread_mutex_unlock(&intake->lock);
	int count = epoll_wait(epoll, events, most, naps ? NAP_MILLISECONDS : -1);

	pthread_mutex_lock(&intake->lock);
	worker->napped = !count;
	note_events(intake, SIDE_POOL, events, count);
	return count > 0 ? 0 : -EINTR;
}

static int wait_for_events(struct worker *worker, bool *slept)
{
	struct intake *intake = worker->intake;
	struct epoll_event events[MOST_EVENTS];
	struct pollfd watched[MOST_GATHERED + 2];
	size_t held = list_held(worker, watched);
	bool alone = intake->watchers == 1;
	int epoll = intake->rooms[SIDE_POOL].epoll, count = 0;

	/* What is in the set wakes a sleeper, if there is one. */
	watched[held] = (struct pollfd){ alone || !held ? epoll : -1, POLLIN, 0 };
	pthread_mutex_unlock(&intake->lock);
	int ready = spin_on(&worker->spin, watched, held + 1, SPIN_DIRECT);

	/* To let go of a lane that is readable already would wake a sleeper for nothing. */
	if (!ready && held && !alone)
		ready = poll(watched, held, 0);
	if (ready > 0 && watched[held].revents)
		count = epoll_wait(epoll, events, alone ? MOST_EVENTS : 1, 0);
	pthread_mutex_lock(&intake->lock);
	if (ready < 0 && worker->handles_signals)
		return -EINTR;
	if (ready <= 0)
		return sleep_in_the_set(worker, slept);
	note_held(intake, watched, held);
	note_events(intake, SIDE_POOL, events, count);
	return 0;
}

static int leave_it_to_the_runner(struct worker *worker, bool *slept)
{
	struct intake *intake = worker->intake;

	if (held_by(worker))
		holds_gather(intake, held_by(worker));
	intake_ring_at(intake, SIDE_POOL, intake->holds.runner_due);
	return sleep_in_the_set(worker, slept);
}

/* A worker with a backlog does not wait, but must still see what has come on its lanes. */
static void look_at_held(struct worker *worker)
{
	struct intake *intake = worker->intake;
	struct served *own = held_by(worker);
	struct pollfd watched[MOST_GATHERED + 1];

	if (own)
		own->held_until = 0;
	if (!queues_choose(&intake->queues, SIDE_POOL).since) {
		if (own && own->oneways_read < SHARED_LOAD(own->lane->page->oneways_sent))
			mark_readable(intake, own);
		else
			return;
	}
	size_t count = list_held(worker, watched);

	if (count && (intake->holds.count || ++worker->calls % CALLS_BETWEEN_READS == 0) &&
	    poll(watched, count, 0) > 0)
		note_held(intake, watched, count);
}

/* Decides what the worker may go on holding while it is away, and sets the timer for that. */
static void settle_holds(struct worker *worker, bool slept)
{
	struct intake *intake = worker->intake;
	struct item *item = worker->last;
	struct served *lane = item ? item->lane : NULL;
	double now = worker->left_at = wire_now(), left = intake->rooms[SIDE_POOL].rings_at - now;
	bool is_runner = intake->holds.runner == worker;

	/* Otherwise nothing more comes on that lane until the call is answered. */
	if (!lane || lane->holder != worker || !lane->waits || item->message.flags & TF_ONE_WAY) {
		hold(worker, slept ? NULL : lane);
		if (lane && !slept)
			lane->held_until = now + MOMENT;
	}
	if (is_runner)
		intake->holds.runner_due = now + MOMENT;
	/* To do the timer's work a little early costs less than the thread that it would wake. */
	if (left > 0 && left < MOMENT / 4)
		holds_review(intake, now);
	else if ((lane && lane->held_until > now) || (is_runner && intake->holds.count))
		intake_ring_at(intake, SIDE_POOL, now + MOMENT);
}

int worker_next(struct worker *worker, bool finishes, const char *reply, size_t size)
{
	struct intake *intake = worker->intake;
	struct item *last = worker->last;
	double now = wire_now();
	bool slept = false;
	int result = 0;

	if (intake->disowned)
		return INTAKE_NOTHING;
	if (size && lane_send(worker->last_lane, reply, size, 0, 0, NULL, 0, 0))
		return LANE_UNSENT;
	pthread_mutex_lock(&intake->lock);
	if (!intake->watchers++ && (intake->queues.ready[SIDE_POOL] || intake->queues.turns))
		look(intake, SIDE_POOL); /* Others may have come whose turn is first. */
	if (finishes && last && last->lane) {
		bool oneway = last->message.flags & TF_ONE_WAY;

		if (oneway)
			queues_end_turn(&intake->queues, last->message.name);
		intake_end_call(intake, last->lane, item_weight(last), oneway);
	}
	forget_last(worker);
	if (holds_note_return(intake, worker, now, now - worker->left_at) && intake->queues.lanes &&
	    !intake->stopped)
		result = leave_it_to_the_runner(worker, &slept);
	else
		look_at_held(worker);
	while (!result && (result = take(worker)) == INTAKE_NOTHING && intake->queues.lanes &&
	       !intake->stopped)
		result = wait_for_events(worker, &slept);
	if (result != -EINTR)
		spin_done(&worker->spin);
	settle_holds(worker, slept);
	worker->inbox->unwatched = !--intake->watchers;
	if (result != INTAKE_NOTHING)
		intake_call_for_help(intake, SIDE_POOL, MOMENT);
	else if (intake->watchers)
		intake_ring_at(intake, SIDE_POOL, wire_now()); /* The next one may leave too. */
	pthread_mutex_unlock(&intake->lock);
	return result;
}

void worker_leave(struct worker *worker)
{
	if (intake_enter(worker->intake)) {
		let_go_of_all(worker);
		forget_last(worker);
		intake_call_for_help(worker->intake, SIDE_POOL, 0);
		pthread_mutex_unlock(&worker->intake->lock);
	}
}

int worker_take(struct worker *worker, bool looks)
{
	if (!intake_enter(worker->intake))
		return INTAKE_NOTHING;
	forget_last(worker);
	if (looks)
		look(worker->intake, SIDE_LOOP);
	int result = take(worker);

	pthread_mutex_unlock(&worker->intake->lock);
	return result;
}

void worker_divert(struct worker *worker)
{
	struct item *call = worker->last;

	if (!intake_enter(worker->intake))
		return;
	call->lane->file_count += call->file_count;
	worker->inbox->file_count = 0;
	worker->last = NULL;
	items_append(&call->lane->calls, call);
	intake_move_to_pool(worker->intake, call->lane);
	pthread_mutex_unlock(&worker->intake->lock);
}

struct worker *worker_new(struct intake *intake, struct inbox *inbox, enum side side,
			  bool handles_signals)
{
	struct worker *worker = calloc(1, sizeof *worker);

	if (worker) {
		*worker = (struct worker){ .intake = intake, .inbox = inbox, .side = side, .held = -1 };
		worker->handles_signals = handles_signals;
		worker->thread = side == SIDE_POOL ? (uint64_t)syscall(SYS_gettid) : 0;
	}
	return worker;
}

void worker_free(struct worker *worker)
{
	free(worker->last);
	free(worker);
}
