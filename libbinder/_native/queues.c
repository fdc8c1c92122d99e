#include "queues.h"

#include <errno.h>
#include <linux/android/binder.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "wire.h"

/* An honest caller has far fewer unread. */
#define MOST_FILES (2 * LANE_MAX_FILES)

void items_append(struct items *items, struct item *item)
{
	item->next = NULL;
	*(items->first ? &items->last->next : &items->first) = item;
	items->last = item;
}

struct item *items_pop(struct items *items)
{
	struct item *item = items->first;

	if (item)
		items->first = item->next;
	return item;
}

static void items_insert_by_time(struct items *items, struct item *item)
{
	struct item **place = &items->first;

	if (!*place || items->last->message.sent <= item->message.sent) {
		items_append(items, item);
		return;
	}
	while ((*place)->message.sent <= item->message.sent)
		place = &(*place)->next;
	item->next = *place;
	*place = item;
}

static void items_free(struct items *items)
{
	for (struct item *item; (item = items_pop(items)); free(item))
		while (item->file_count)
			close(item->files[--item->file_count]);
}

static void consider(struct choice *best, struct choice other)
{
	if (!best->since || other.client->last_served < best->client->last_served ||
	    (other.client->last_served == best->client->last_served && other.since < best->since))
		*best = other;
}

struct choice queues_choose(struct queues *queues, enum side side)
{
	struct choice best = { 0 };

	for (struct served *lane = queues->ready[side]; lane; lane = lane->next_ready)
		consider(&best, (struct choice){ lane->client, lane->since, lane, NULL });
	if (side == SIDE_LOOP)
		return best;
	for (struct turn *turn = queues->turns; turn; turn = turn->next) {
		if (turn->taken || !turn->waiting.first)
			continue;
		struct served *lane = turn->waiting.first->lane;

		consider(&best, (struct choice){ lane ? lane->client : &queues->binderd, turn->since,
						 NULL, turn });
	}
	if (queues->knocked)
		consider(&best, (struct choice){ &queues->binderd, queues->knocked, NULL, NULL });
	return best;
}

struct served *queues_add_lane(struct queues *queues, struct lane *lane, uint64_t id)
{
	struct served *served = calloc(1, sizeof *served);
	struct client *client = queues->clients;

	while (client && client->id != id)
		client = client->next;
	if (served && !client && (client = malloc(sizeof *client))) {
		*client = (struct client){ .next = queues->clients, .id = id };
		queues->clients = client;
	}
	if (!served || !client) {
		free(served);
		return NULL;
	}
	client->lanes++;
	*served = (struct served){ .next = queues->lanes, .lane = lane, .client = client };
	served->serial = ++queues->served;
	return queues->lanes = served;
}

static void set_ready(struct queues *queues, struct served *lane, bool ready)
{
	struct served **place = &queues->ready[lane->side];

	if (ready && !lane->ready) {
		lane->since = wire_now();
		lane->next_ready = *place;
		*place = lane;
	} else if (!ready && lane->ready) {
		while (*place != lane)
			place = &(*place)->next_ready;
		*place = lane->next_ready;
	}
	lane->ready = ready;
}

void queues_review(struct queues *queues, struct served *lane)
{
	set_ready(queues, lane, lane->calls.first || (lane->ended ? !lane->weight : lane->readable));
}

void queues_remove_lane(struct queues *queues, struct served *lane)
{
	struct served **place = &queues->lanes;
	struct client **client = &queues->clients;

	set_ready(queues, lane, false);
	while (*place != lane)
		place = &(*place)->next;
	*place = lane->next;
	if (!--lane->client->lanes) {
		while (*client != lane->client)
			client = &(*client)->next;
		*client = lane->client->next;
		free(lane->client);
	}
	items_free(&lane->calls);
	free(lane);
}

/* The length of the message at `at` in the scratch inbox; 0 if it is malformed or one too many. */
static size_t admit(struct queues *queues, struct served *lane, size_t at)
{
	struct inbox *inbox = &queues->scratch;
	struct lane_message message;

	if (inbox->size - at < sizeof message)
		return 0;
	memcpy(&message, inbox->bytes + at, sizeof message);
	size_t body = (message.flags & LANE_STAGED ? 0 : (size_t)message.size) + 8 * message.files;
	size_t length = sizeof message + body;
	bool oneway = message.flags & TF_ONE_WAY;

	if (message.files > LANE_MAX_FILES || length > inbox->size - at ||
	    message.flags & ~(uint32_t)(TF_ONE_WAY | LANE_BRIDGED | LANE_STAGED | LANE_ON_LOOP) ||
	    (oneway && lane->side == SIDE_LOOP) || inbox->uid == UINT32_MAX ||
	    lane->weight + length + LANE_OVERHEAD > LANE_WINDOW ||
	    lane->file_count + inbox->file_count > MOST_FILES)
		return 0;
	struct item *item = malloc(sizeof *item + body);

	if (!item)
		return 0;
	*item = (struct item){ .lane = lane, .message = message, .uid = inbox->uid };
	item->length = (uint32_t)length;
	memcpy(item->body, inbox->bytes + at + sizeof message, body);
	memcpy(item->files, inbox->files, inbox->file_count * sizeof(int));
	lane->file_count += item->file_count = inbox->file_count;
	inbox->file_count = 0;
	lane->weight += item_weight(item);
	if (!oneway) {
		items_append(&lane->calls, item);
		return length;
	}
	/* A false time, or NaN, moves only its sender's calls, and never reorders those. */
	double now = wire_now(), sent = message.sent < now ? message.sent : now;

	item->message.sent = lane->last_sent = sent > lane->last_sent ? sent : lane->last_sent;
	lane->oneways_read++;
	items_insert_by_time(&queues->unsorted, item);
	return length;
}

bool queues_read(struct queues *queues, struct served *lane)
{
	int error = lane->ended ? LANE_ENDED : lane_receive(lane->lane, &queues->scratch);
	size_t length = 1;

	for (size_t at = 0; !error && length && at < queues->scratch.size; at += length)
		length = admit(queues, lane, at);
	if (!lane->ended && (error == LANE_ENDED || !length)) {
		inbox_clear(&queues->scratch);
		shutdown(lane->lane->fd, SHUT_RD);
		lane->ended = true;
	}
	queues_review(queues, lane);
	return !error;
}

struct turn *queues_turn(struct queues *queues, uint64_t name)
{
	struct turn *turn = queues->turns;

	while (turn && turn->name != name)
		turn = turn->next;
	if (!turn && (turn = malloc(sizeof *turn))) {
		*turn = (struct turn){ .next = queues->turns, .name = name };
		queues->turns = turn;
	}
	return turn;
}

void queues_end_turn(struct queues *queues, uint64_t name)
{
	struct turn **place = &queues->turns, *turn;

	while ((turn = *place) && turn->name != name)
		place = &turn->next;
	if (turn && turn->waiting.first) {
		turn->taken = false;
		turn->since = wire_now();
	} else if (turn) {
		*place = turn->next;
		free(turn);
	}
}

/* If one call returned before another was begun, and that was before `horizon`, then the first is
 * in its socket by now. So once all sockets are read, no call before the horizon is missing. */
void queues_sort_oneways(struct queues *queues)
{
	double horizon = wire_now();
	struct item *item;
	struct turn *turn;

	for (struct served *lane = queues->lanes; lane; lane = lane->next) {
		uint64_t sent = SHARED_LOAD(lane->lane->page->oneways_sent);

		while (lane->side == SIDE_POOL && lane->oneways_read < sent && queues_read(queues, lane))
			;
	}
	while ((item = queues->unsorted.first) && item->message.sent <= horizon &&
	       (turn = queues_turn(queues, item->message.name))) {
		if (!turn->waiting.first)
			turn->since = item->message.sent > 0 ? item->message.sent : horizon;
		items_append(&turn->waiting, items_pop(&queues->unsorted));
	}
}

void queues_free(struct queues *queues)
{
	items_free(&queues->unsorted);
	for (struct turn *turn; (turn = queues->turns); free(turn)) {
		queues->turns = turn->next;
		items_free(&turn->waiting);
	}
	while (queues->lanes)
		queues_remove_lane(queues, queues->lanes);
}
