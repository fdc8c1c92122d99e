/* How workers wait. queues.c says what they are then given.
 *
 * Waking a thread costs more than a call, so two things avoid it. A worker *holds* the lane that
 * it last read: it keeps it out of the epoll set, and watches it itself. And work that a worker
 * leaves behind wakes nobody at first, as that worker is usually back in a moment. A timer ends
 * both if it is not.
 */
#include "intake.h"

#include <errno.h>
#include <linux/android/binder.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "queues.h"
#include "wire.h"

#define MOMENT 400e-6
#define MOST_EVENTS 512
/* A signal that comes just before a wait does not interrupt it, so the first wait is cut short. */
#define NAP_MILLISECONDS 250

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
	struct queues queues;
};

struct worker {
	struct intake *intake;
	struct inbox *inbox;
	enum side side;
	bool handles_signals, napped;
	uint64_t thread;
	int held; /* the descriptor of the lane that it holds, unless that was taken from it */
	struct lane *last_lane;
	struct item *last;
	uint64_t last_origin[7];
	struct spin spin;
};

static struct served *lane_at(struct intake *intake, int fd)
{
	return fd >= 0 && (size_t)fd < intake->fd_room ? intake->by_fd[fd] : NULL;
}

static int watch(struct intake *intake, enum side side, int operation, int fd, uint32_t flags)
{
	struct epoll_event event = { .events = EPOLLIN | flags, .data.fd = fd };

	return epoll_ctl(intake->rooms[side].epoll, operation, fd, &event);
}

static void ring_at(struct intake *intake, enum side side, double time)
{
	struct waiting_room *room = &intake->rooms[side];
	struct itimerspec when = { .it_value.tv_sec = (time_t)time };

	if (room->timer < 0 || (room->rings_at && room->rings_at <= time))
		return;
	when.it_value.tv_nsec = (long)((time - (double)when.it_value.tv_sec) * 1e9);
	timerfd_settime(room->timer, TFD_TIMER_ABSTIME, &when, NULL);
	room->rings_at = time;
}

/* Sees to it that work which has waited for `delay` gets a worker. */
static void call_for_help(struct intake *intake, enum side side, double delay)
{
	double since = queues_choose(&intake->queues, side).since;

	if (since || (side == SIDE_POOL && intake->queues.unsorted.first))
		ring_at(intake, side, (since > 1 ? since : wire_now()) + delay);
}

static void let_go(struct intake *intake, struct served *lane)
{
	lane->holder = NULL;
	lane->held_until = 0;
	if (!lane->ended)
		watch(intake, SIDE_POOL, EPOLL_CTL_MOD, lane->lane->fd, EPOLLONESHOT);
}

static struct served *held_by(struct worker *worker)
{
	struct served *lane = lane_at(worker->intake, worker->held);

	return lane && lane->holder == worker ? lane : NULL;
}

static void hold(struct worker *worker, struct served *lane)
{
	struct served *before = held_by(worker);

	if (before && before != lane)
		let_go(worker->intake, before);
	worker->held = lane ? lane->lane->fd : -1;
	if (lane)
		lane->holder = worker;
}

static void on_timer(struct intake *intake, enum side side)
{
	double now = wire_now();

	intake->rooms[side].rings_at = 0;
	for (struct served *lane = intake->queues.lanes; lane; lane = lane->next)
		if (lane->held_until > now)
			ring_at(intake, SIDE_POOL, lane->held_until);
		else if (lane->held_until)
			let_go(intake, lane);
}

static void mark_readable(struct intake *intake, struct served *lane)
{
	lane->readable = true;
	queues_review(&intake->queues, lane);
}

static void note_events(struct intake *intake, enum side side, struct epoll_event *events, int count)
{
	char knock[16];

	for (int i = 0; i < count && !intake->stopped; i++) {
		int fd = events[i].data.fd;

		if (fd == intake->rooms[side].timer) {
			on_timer(intake, side);
		} else if (fd == intake->knock_fd) {
			while (recv(fd, knock, sizeof knock, MSG_DONTWAIT) > 0)
				;
			if (!intake->queues.knocked)
				intake->queues.knocked = wire_now();
		} else if (lane_at(intake, fd)) {
			mark_readable(intake, lane_at(intake, fd));
		}
	}
}

static void look(struct intake *intake, enum side side)
{
	struct epoll_event events[MOST_EVENTS];

	note_events(intake, side, events, epoll_wait(intake->rooms[side].epoll, events, MOST_EVENTS, 0));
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
		page->servers[message->tag % LANE_SLOTS] = (struct lane_server){ message->tag, worker->thread };
	}
	return (int)item->length;
}

static int remove_lane(struct worker *worker, struct served *lane)
{
	struct intake *intake = worker->intake;
	int fd = lane->lane->fd;

	watch(intake, lane->side, EPOLL_CTL_DEL, fd, 0);
	intake->by_fd[fd] = NULL;
	queues_remove_lane(&intake->queues, lane);
	if (!intake->queues.lanes)
		ring_at(intake, SIDE_POOL, wire_now());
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
				watch(intake, SIDE_LOOP, EPOLL_CTL_DEL, lane->lane->fd, 0);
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

static void finish(struct intake *intake, struct served *lane, uint32_t weight, bool oneway)
{
	struct lane_page *page = lane->lane->page;

	lane->weight -= weight;
	if (oneway) {
		page->oneway_thread = 0;
		SHARED_ADD(page->oneways_finished, 1);
	}
	SHARED_ADD(page->finished, weight);
	queues_review(&intake->queues, lane);
}

static void forget_last(struct worker *worker)
{
	inbox_clear(worker->inbox);
	free(worker->last);
	worker->last = NULL;
}

/* Without the lock meanwhile. Returns -EINTR if the thread should look for signals. */
static int wait_for_events(struct worker *worker, bool *slept)
{
	struct intake *intake = worker->intake;
	struct epoll_event events[MOST_EVENTS];
	bool alone = intake->watchers == 1, holds = held_by(worker);
	int epoll = intake->rooms[SIDE_POOL].epoll, count = 0;
	/* What is in the set wakes a sleeper, if there is one. */
	struct pollfd watched[] = { { holds ? worker->held : -1, POLLIN, 0 },
				    { alone || !holds ? epoll : -1, POLLIN, 0 } };

	pthread_mutex_unlock(&intake->lock);
	int ready = spin_on(&worker->spin, watched, 2, SPIN_DIRECT);

	if (ready > 0 && watched[1].revents)
		count = epoll_wait(epoll, events, alone ? MOST_EVENTS : 1, 0);
	pthread_mutex_lock(&intake->lock);
	if (ready > 0 && watched[0].revents && held_by(worker))
		mark_readable(intake, held_by(worker));
	if (ready < 0 && worker->handles_signals)
		return -EINTR;
	if (ready <= 0) {
		bool naps = worker->handles_signals && !worker->napped;

		hold(worker, NULL);
		*slept = true;
		pthread_mutex_unlock(&intake->lock);
		count = epoll_wait(epoll, events, alone ? MOST_EVENTS : 1, naps ? NAP_MILLISECONDS : -1);
		pthread_mutex_lock(&intake->lock);
		worker->napped = !count;
		if (count <= 0)
			return -EINTR;
	}
	note_events(intake, SIDE_POOL, events, count);
	return 0;
}

/* Decides whether the worker may go on holding its lane while it is away. */
static void settle_hold(struct worker *worker, bool slept)
{
	struct item *item = worker->last;
	struct served *lane = item ? item->lane : NULL;

	if (lane && lane->holder == worker && lane->waits && !(item->message.flags & TF_ONE_WAY))
		return; /* Nothing more comes until that call is answered. */
	hold(worker, slept ? NULL : lane);
	if (lane && !slept) {
		lane->held_until = wire_now() + MOMENT;
		ring_at(worker->intake, SIDE_POOL, lane->held_until);
	}
}

int worker_next(struct worker *worker, bool finishes, const char *reply, size_t size)
{
	struct intake *intake = worker->intake;
	struct item *last = worker->last;
	bool slept = false;
	int result;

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
		finish(intake, last->lane, item_weight(last), oneway);
	}
	forget_last(worker);
	struct served *held = held_by(worker);

	if (held) {
		held->held_until = 0;
		if (held->oneways_read < SHARED_LOAD(held->lane->page->oneways_sent))
			mark_readable(intake, held);
	}
	while ((result = take(worker)) == INTAKE_NOTHING && intake->queues.lanes && !intake->stopped)
		if ((result = wait_for_events(worker, &slept)))
			break;
	if (result != -EINTR)
		spin_done(&worker->spin);
	settle_hold(worker, slept);
	worker->inbox->unwatched = !--intake->watchers;
	if (result != INTAKE_NOTHING)
		call_for_help(intake, SIDE_POOL, MOMENT);
	else if (intake->watchers)
		ring_at(intake, SIDE_POOL, wire_now()); /* The next one may leave too. */
	pthread_mutex_unlock(&intake->lock);
	return result;
}

/* A forked child may have inherited the lock in any state, and has nothing to do here. */
static bool enter(struct intake *intake)
{
	return !intake->disowned && !pthread_mutex_lock(&intake->lock);
}

void worker_leave(struct worker *worker)
{
	if (enter(worker->intake)) {
		hold(worker, NULL);
		forget_last(worker);
		call_for_help(worker->intake, SIDE_POOL, 0);
		pthread_mutex_unlock(&worker->intake->lock);
	}
}

int worker_take(struct worker *worker, bool looks)
{
	if (!enter(worker->intake))
		return INTAKE_NOTHING;
	forget_last(worker);
	if (looks)
		look(worker->intake, SIDE_LOOP);
	int result = take(worker);

	pthread_mutex_unlock(&worker->intake->lock);
	return result;
}

static void move_to_pool(struct intake *intake, struct served *lane)
{
	struct items calls = lane->calls;
	bool ended = lane->ended;

	/* With nothing to show, it leaves the loop's list. */
	lane->calls.first = NULL;
	lane->readable = lane->ended = false;
	queues_review(&intake->queues, lane);
	lane->calls = calls;
	lane->ended = ended;
	lane->side = SIDE_POOL;
	shutdown(lane->lane->fd, SHUT_RD);
	watch(intake, SIDE_LOOP, EPOLL_CTL_DEL, lane->lane->fd, 0);
	watch(intake, SIDE_POOL, EPOLL_CTL_ADD, lane->lane->fd, EPOLLONESHOT);
	queues_review(&intake->queues, lane);
	call_for_help(intake, SIDE_POOL, 0);
}

void worker_divert(struct worker *worker)
{
	struct item *call = worker->last;

	if (!enter(worker->intake))
		return;
	call->lane->file_count += call->file_count;
	worker->inbox->file_count = 0;
	worker->last = NULL;
	items_append(&call->lane->calls, call);
	move_to_pool(worker->intake, call->lane);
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

void intake_finish(struct intake *intake, int fd, uint32_t weight, bool oneway)
{
	if (enter(intake)) {
		struct served *lane = lane_at(intake, fd);

		if (lane)
			finish(intake, lane, weight, oneway);
		if (lane && lane->ended)
			call_for_help(intake, lane->side, 0);
		pthread_mutex_unlock(&intake->lock);
	}
}

bool intake_take_turn(struct intake *intake, uint64_t name, uint64_t token)
{
	if (!enter(intake))
		return true;
	if (!intake->stopped)
		queues_sort_oneways(&intake->queues);
	struct turn *turn = queues_turn(&intake->queues, name);
	bool is_free = !turn || intake->stopped || (!turn->taken && !turn->waiting.first);
	struct item *item = is_free ? NULL : calloc(1, sizeof *item);

	if (item) {
		item->message.tag = token;
		items_append(&turn->waiting, item);
	} else if (turn) {
		turn->taken = true;
	}
	call_for_help(intake, SIDE_POOL, 0);
	pthread_mutex_unlock(&intake->lock);
	return !item;
}

void intake_end_turn(struct intake *intake, uint64_t name)
{
	if (enter(intake)) {
		queues_end_turn(&intake->queues, name);
		call_for_help(intake, SIDE_POOL, 0);
		pthread_mutex_unlock(&intake->lock);
	}
}

bool intake_is_unwatched(struct intake *intake)
{
	if (!enter(intake))
		return false;
	bool has_work = intake->queues.lanes || queues_choose(&intake->queues, SIDE_POOL).turn;
	bool unwatched = has_work && !intake->watchers && !intake->stopped;

	pthread_mutex_unlock(&intake->lock);
	return unwatched;
}

static bool make_room(struct intake *intake, size_t fd)
{
	if (fd < intake->fd_room)
		return true;
	struct served **larger = realloc(intake->by_fd, 2 * (fd + 1) * sizeof *larger);

	if (larger) {
		memset(larger + intake->fd_room, 0, (2 * (fd + 1) - intake->fd_room) * sizeof *larger);
		intake->by_fd = larger;
		intake->fd_room = 2 * (fd + 1);
	}
	return larger;
}

bool intake_add(struct intake *intake, struct lane *lane, uint64_t client, enum side side,
		bool waits)
{
	struct served *served = NULL;
	uint32_t opening = LANE_OPENING;

	if (!enter(intake))
		return false;
	if (!intake->stopped && intake->rooms[side].open && make_room(intake, (size_t)lane->fd) &&
	    !watch(intake, side, EPOLL_CTL_ADD, lane->fd, side == SIDE_POOL ? EPOLLONESHOT : 0) &&
	    (served = queues_add_lane(&intake->queues, lane, client))) {
		served->side = side;
		served->waits = waits;
		intake->by_fd[lane->fd] = served;
		__atomic_compare_exchange_n(&lane->page->state, &opening, LANE_OPEN, false,
					    __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
	}
	pthread_mutex_unlock(&intake->lock);
	return served;
}

static void close_room(struct waiting_room *room)
{
	if (room->epoll >= 0)
		close(room->epoll);
	if (room->timer >= 0)
		close(room->timer);
	*room = (struct waiting_room){ .epoll = -1, .timer = -1 };
}

int intake_open(struct intake *intake, enum side side)
{
	struct waiting_room *room = &intake->rooms[side];
	int error = 0;

	if (!enter(intake))
		return -EBADF;
	if (room->epoll < 0 &&
	    ((room->epoll = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
	     (room->timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)) < 0 ||
	     watch(intake, side, EPOLL_CTL_ADD, room->timer, EPOLLET) ||
	     (side == SIDE_POOL && watch(intake, side, EPOLL_CTL_ADD, intake->knock_fd, EPOLLET)))) {
		error = -errno;
		close_room(room);
	}
	room->open = !error;
	pthread_mutex_unlock(&intake->lock);
	return error ? error : room->epoll;
}

void intake_close_loop(struct intake *intake)
{
	if (!enter(intake))
		return;
	intake->rooms[SIDE_LOOP].open = false;
	for (struct served *lane = intake->queues.lanes; lane; lane = lane->next)
		if (lane->side == SIDE_LOOP)
			move_to_pool(intake, lane);
	pthread_mutex_unlock(&intake->lock);
}

void intake_stop(struct intake *intake)
{
	if (!enter(intake))
		return;
	intake->stopped = true;
	for (struct served *lane = intake->queues.lanes; lane; lane = lane->next)
		lane_shut(lane->lane);
	intake->rooms[SIDE_POOL].rings_at = 0;
	ring_at(intake, SIDE_POOL, wire_now());
	pthread_mutex_unlock(&intake->lock);
}

struct intake *intake_new(int knock_fd)
{
	struct intake *intake = calloc(1, sizeof *intake);

	if (intake) {
		pthread_mutex_init(&intake->lock, NULL);
		intake->knock_fd = knock_fd;
		intake->rooms[SIDE_POOL] = intake->rooms[SIDE_LOOP] =
			(struct waiting_room){ .epoll = -1, .timer = -1 };
	}
	return intake;
}

void intake_disown(struct intake *intake)
{
	intake->disowned = true;
	close_room(&intake->rooms[SIDE_POOL]);
	close_room(&intake->rooms[SIDE_LOOP]);
}

void intake_free(struct intake *intake)
{
	if (intake->disowned)
		return;
	intake_disown(intake);
	queues_free(&intake->queues);
	free(intake->by_fd);
	free(intake);
}
