/* The lanes' coming and going, and the rooms in which workers wait for them. */
#include "intake_state.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "wire.h"

struct served *intake_lane_at(struct intake *intake, int fd)
{
	return fd >= 0 && (size_t)fd < intake->fd_room ? intake->by_fd[fd] : NULL;
}

int intake_watch(struct intake *intake, enum side side, int operation, int fd, uint32_t flags)
{
	struct epoll_event event = { .events = EPOLLIN | flags, .data.fd = fd };

	return epoll_ctl(intake->rooms[side].epoll, operation, fd, &event);
}

void intake_ring_at(struct intake *intake, enum side side, double time)
{
	struct waiting_room *room = &intake->rooms[side];
	struct itimerspec when = { .it_value.tv_sec = (time_t)time };

	/* Once stopped, nobody notes that it has rung, and each worker must wake the next. */
	if (room->timer < 0 || (!intake->stopped && room->rings_at && room->rings_at <= time))
		return;
	when.it_value.tv_nsec = (long)((time - (double)when.it_value.tv_sec) * 1e9);
	timerfd_settime(room->timer, TFD_TIMER_ABSTIME, &when, NULL);
	room->rings_at = time;
}

void intake_call_for_help(struct intake *intake, enum side side, double delay)
{
	double since = queues_choose(&intake->queues, side).since;

	if (!since && (side == SIDE_LOOP || !intake->queues.unsorted.first))
		return;
	double time = (since > 1 ? since : wire_now()) + delay;
	double runner_due = delay ? intake->holds.runner_due : 0;

	intake_ring_at(intake, side, time > runner_due ? time : runner_due);
}

void intake_end_call(struct intake *intake, struct served *lane, uint32_t weight, bool oneway)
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

bool intake_enter(struct intake *intake)
{
	return !intake->disowned && !pthread_mutex_lock(&intake->lock);
}

void intake_move_to_pool(struct intake *intake, struct served *lane)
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
	intake_watch(intake, SIDE_LOOP, EPOLL_CTL_DEL, lane->lane->fd, 0);
	intake_watch(intake, SIDE_POOL, EPOLL_CTL_ADD, lane->lane->fd, EPOLLONESHOT);
	queues_review(&intake->queues, lane);
	intake_call_for_help(intake, SIDE_POOL, 0);
}

void intake_finish(struct intake *intake, int fd, uint32_t weight, bool oneway)
{
	if (intake_enter(intake)) {
		struct served *lane = intake_lane_at(intake, fd);

		if (lane)
			intake_end_call(intake, lane, weight, oneway);
		if (lane && lane->ended)
			intake_call_for_help(intake, lane->side, 0);
		pthread_mutex_unlock(&intake->lock);
	}
}

bool intake_take_turn(struct intake *intake, uint64_t name, uint64_t token)
{
	if (!intake_enter(intake))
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
	intake_call_for_help(intake, SIDE_POOL, 0);
	pthread_mutex_unlock(&intake->lock);
	return !item;
}

void intake_end_turn(struct intake *intake, uint64_t name)
{
	if (intake_enter(intake)) {
		queues_end_turn(&intake->queues, name);
		intake_call_for_help(intake, SIDE_POOL, 0);
		pthread_mutex_unlock(&intake->lock);
	}
}

bool intake_is_unwatched(struct intake *intake)
{
	if (!intake_enter(intake))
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
	uint32_t opening = LANE_OPENING, flags = side == SIDE_POOL ? EPOLLONESHOT : 0;

	if (!intake_enter(intake))
		return false;
	if (!intake->stopped && intake->rooms[side].open && make_room(intake, (size_t)lane->fd) &&
	    !intake_watch(intake, side, EPOLL_CTL_ADD, lane->fd, flags) &&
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

	if (!intake_enter(intake))
		return -EBADF;
	if (room->epoll < 0 &&
	    ((room->epoll = epoll_create1(EPOLL_CLOEXEC)) < 0 ||
	     (room->timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)) < 0 ||
	     intake_watch(intake, side, EPOLL_CTL_ADD, room->timer, EPOLLET) ||
	     (side == SIDE_POOL &&
	      intake_watch(intake, side, EPOLL_CTL_ADD, intake->knock_fd, EPOLLET)))) {
		error = -errno;
		close_room(room);
	}
	room->open = !error;
	pthread_mutex_unlock(&intake->lock);
	return error ? error : room->epoll;
}

void intake_close_loop(struct intake *intake)
{
	if (!intake_enter(intake))
		return;
	intake->rooms[SIDE_LOOP].open = false;
	for (struct served *lane = intake->queues.lanes; lane; lane = lane->next)
		if (lane->side == SIDE_LOOP)
			intake_move_to_pool(intake, lane);
	pthread_mutex_unlock(&intake->lock);
}

void intake_stop(struct intake *intake)
{
	if (!intake_enter(intake))
		return;
	intake->stopped = true;
	for (struct served *lane = intake->queues.lanes; lane; lane = lane->next)
		lane_shut(lane->lane);
	intake_ring_at(intake, SIDE_POOL, wire_now());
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
