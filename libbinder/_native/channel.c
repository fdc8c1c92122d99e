#include "channel.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "payload.h"
#include "spin.h"
#include "wire.h"

/* A memfd for a payload that is too large for a frame. Fresh pages cost far more than the copy,
 * so it is used again. */
struct staging {
	int fd;
	char *memory;
	size_t size;
};

struct channel {
	int fd;
	uint32_t options;
	uint32_t max_area_size;

	/* The outstanding request, if its kind is not 0. */
	struct frame_header request;
	bool cancelled;
	bool last_part;     /* of a BINDER_WRITE_READ that needs several frames */
	bool write_stopped; /* the driver takes no more commands until an error is read */
	/* The least that channel_unwind_ahead has sent during it. */
	uint32_t still_serving;

	struct staging *staging; /* while a frame is being sent */
	struct staging *_Atomic spare_staging;

	struct spin spin;
	struct wire_files files;
	size_t body_size;
	struct {
		struct frame_header header;
		char body[FRAME_MAX_SIZE - sizeof(struct frame_header)];
	} frame;
};

struct channel *channel_new(int fd, uint32_t options, uint32_t max_area_size)
{
	struct frame_header label = { .kind = FRAME_LABEL, .first = (uint32_t)syscall(SYS_gettid) };
	struct channel *channel = malloc(sizeof *channel);

	if (channel) {
		memset(channel, 0, offsetof(struct channel, frame));
		channel->fd = fd;
		channel->options = options;
		channel->max_area_size = max_area_size;
		if (!(options & CHANNEL_DEVICE))
			wire_send(fd, &label, sizeof label);
	}
	return channel;
}

static void free_staging(struct staging *staging)
{
	if (staging) {
		munmap(staging->memory, staging->size);
		close(staging->fd);
		free(staging);
	}
}

/* NULL and errno on failure. */
static struct staging *new_staging(size_t size)
{
	struct staging *staging = malloc(sizeof *staging);
	size_t rounded = 1 << 17;
	void *memory = MAP_FAILED;

	while (rounded < size)
		rounded *= 2;
	int fd = memfd_create("binder-staging", MFD_CLOEXEC | MFD_ALLOW_SEALING);

	if (staging && fd >= 0 && !ftruncate(fd, (off_t)rounded) &&
	    !fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW))
		memory = mmap(NULL, rounded, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (memory != MAP_FAILED) {
		*staging = (struct staging){ .fd = fd, .memory = memory, .size = rounded };
		return staging;
	}
	int error = errno ? errno : ENOMEM;

	if (fd >= 0)
		close(fd);
	free(staging);
	errno = error;
	return NULL;
}

/* Takes the spare memfd into use, or a new one if that is too small. */
static int reserve_staging(struct channel *channel, size_t size)
{
	channel->staging = atomic_exchange(&channel->spare_staging, NULL);
	if (channel->staging && channel->staging->size >= size)
		return 0;
	free_staging(channel->staging);
	return (channel->staging = new_staging(size)) ? 0 : -errno;
}

void channel_drop_staging(struct channel *channel)
{
	free_staging(atomic_exchange(&channel->spare_staging, NULL));
}

void channel_disconnect(struct channel *channel)
{
	channel_drop_staging(channel);
	if (channel->fd >= 0 && !(channel->options & CHANNEL_DEVICE))
		close(channel->fd);
	channel->fd = -1;
	channel->request.kind = 0;
}

void channel_free(struct channel *channel)
{
	channel_disconnect(channel);
	free(channel);
}

int channel_fd(const struct channel *channel)
{
	return channel->fd;
}

bool channel_is_waiting(const struct channel *channel)
{
	return channel->request.kind != 0;
}

void channel_cancel(struct channel *channel)
{
	struct frame_header cancel = { .kind = FRAME_CANCEL };

	if (channel_is_waiting(channel) && !channel->cancelled) {
		channel->cancelled = true;
		wire_send(channel->fd, &cancel, sizeof cancel);
	}
}

void channel_unwind_ahead(struct channel *channel, uint32_t still_serving)
{
	struct frame_header cancel = {
		.kind = FRAME_CANCEL, .flags = CANCEL_UNWINDS, .first = still_serving
	};

	/* Only news is sent, or a stopped binderd's socket would fill. */
	if (channel_is_waiting(channel) && still_serving < channel->still_serving &&
	    !wire_send_now(channel->fd, &cancel, sizeof cancel, NULL, 0)) {
		channel->cancelled = true;
		channel->still_serving = still_serving;
	}
}

static int send_request(struct channel *channel, size_t body_size)
{
	int error = wire_send(channel->fd, &channel->frame, sizeof channel->frame.header + body_size);

	channel->still_serving = UINT32_MAX;
	if (!error)
		channel->request = channel->frame.header;
	return error;
}

/* Only we know which numbers the descriptors were given, and only binderd can write them into
 * the receive area. */
static int report_installed_files(struct channel *channel)
{
	struct wire_files *files = &channel->files;

	if (files->truncated || files->count != channel->frame.header.first)
		wire_close_files(files);
	size_t size = files->count * sizeof(int);

	channel->frame.header = (struct frame_header){ .kind = FRAME_INSTALLED };
	memcpy(channel->frame.body, files->fds, size);
	return wire_send(channel->fd, &channel->frame, sizeof channel->frame.header + size);
}

static ssize_t receive_frame(struct channel *channel, double deadline)
{
	bool spins = channel->options & CHANNEL_SPINS;
	int ready = spins ? spin_for(&channel->spin, channel->fd, SPIN_BROKERED) : 0;
	void *frame = &channel->frame;
	ssize_t size = ready < 0 ? ready : -EAGAIN;

	if (ready > 0)
		size = wire_receive_now(channel->fd, frame, sizeof channel->frame, &channel->files);
	if (size == -EAGAIN)
		size = wire_receive(channel->fd, frame, sizeof channel->frame, &channel->files, deadline);
	return size;
}

/* Waits for the outstanding request's RESULT, and leaves it in the channel's frame. */
static int await_result(struct channel *channel, double deadline)
{
	const struct frame_header *header = &channel->frame.header;
	ssize_t size;

	do {
		size = receive_frame(channel, deadline);
		if (size == -EINTR || size == -ETIMEDOUT)
			return (int)size;
	} while (size >= 0 && (header->kind == FRAME_KNOCK ||
			       (header->kind == FRAME_INSTALL && !(size = report_installed_files(channel)))));
	channel->request.kind = 0;
	spin_done(&channel->spin);
	if (size < 0)
		return (int)size;
	channel->body_size = (size_t)size - sizeof *header;
	if (header->kind != FRAME_RESULT || header->second > channel->body_size / sizeof(int))
		return -EPROTO;
	for (uint32_t i = 0; i < header->second; i++) {
		int fd;

		channel->body_size -= sizeof fd;
		memcpy(&fd, channel->frame.body + channel->body_size, sizeof fd);
		close(fd);
	}
	return 0;
}

/* Discards the answer to a request that its caller gave up on. */
static int drop_abandoned_request(struct channel *channel, double deadline)
{
	channel_cancel(channel);
	int error = await_result(channel, deadline);

	wire_close_files(&channel->files);
	return error;
}

int channel_drop_unless_transfer(struct channel *channel, double deadline)
{
	bool other = channel_is_waiting(channel) && channel->request.kind != FRAME_WRITE_READ;

	return other ? drop_abandoned_request(channel, deadline) : 0;
}

/* Sends a request of one frame, unless it is outstanding already, and awaits its result. */
static int exchange(struct channel *channel, uint32_t kind, uint32_t first, const void *body,
		    size_t body_size, double deadline)
{
	int error = 0;

	if (channel->request.kind != kind || channel->request.first != first) {
		if (channel_is_waiting(channel) && (error = drop_abandoned_request(channel, deadline)))
			return error;
		if (body_size > sizeof channel->frame.body ||
		    !copy_from_caller(channel->frame.body, (uintptr_t)body, body_size,
				      channel->options & CHANNEL_GUARDED))
			return -EFAULT;
		channel->frame.header = (struct frame_header){ .kind = kind, .first = first };
		channel->cancelled = false;
		error = send_request(channel, body_size);
	}
	return error ? error : await_result(channel, deadline);
}

int channel_map(struct channel *channel, void *address, size_t size, double deadline)
{
	int flags = MAP_FIXED | MAP_PRIVATE | MAP_NORESERVE, fd = channel->fd, error;

	if (!(channel->options & CHANNEL_DEVICE)) {
		uint32_t asked = size < UINT32_MAX ? (uint32_t)size : UINT32_MAX;

		if ((error = exchange(channel, FRAME_MAP, asked, &address, sizeof address, deadline)))
			return error;
		if ((fd = wire_take_file(&channel->frame.header, &channel->files)) < 0)
			return fd;
		flags = MAP_FIXED | MAP_SHARED;
	}
	error = mmap(address, size, PROT_READ, flags, fd, 0) == MAP_FAILED ? -errno : 0;
	if (fd != channel->fd)
		close(fd);
	if (!error)
		madvise(address, size, MADV_DONTFORK);
	return error;
}

int channel_open_overflow(struct channel *channel, double deadline)
{
	int error = exchange(channel, FRAME_OVERFLOW, 0, NULL, 0, deadline);

	return error ? error : wire_take_file(&channel->frame.header, &channel->files);
}

int channel_ioctl(struct channel *channel, uint32_t request, void *argument, double deadline)
{
	if (channel->options & CHANNEL_DEVICE)
		return ioctl(channel->fd, request, argument) ? -errno : 0;
	/* The kernel never looks at the argument of these two, and programs pass 0. */
	bool unused = request == BINDER_SET_CONTEXT_MGR || request == BINDER_THREAD_EXIT;
	size_t size = unused ? 0 : _IOC_SIZE(request);
	int error = exchange(channel, FRAME_IOCTL, request, argument, size, deadline);

	if (error)
		return error;
	if (channel->body_size > size)
		return -EPROTO;
	if (!copy_to_caller((uintptr_t)argument, channel->frame.body, channel->body_size,
			    channel->options & CHANNEL_GUARDED))
		return -EFAULT;
	return -(int)channel->frame.header.flags;
}

int channel_poll(struct channel *channel, double deadline)
{
	if (channel->options & CHANNEL_DEVICE)
		return wire_wait(channel->fd, deadline);
	int error = exchange(channel, FRAME_POLL, 0, NULL, 0, deadline);

	return error ? error : -(int)channel->frame.header.flags;
}

/* How many of `size` bytes of commands go in one frame: whole commands, one transaction at most.
 * Sets `found` if there is one, and copies it. */
static size_t cut_commands(const char *commands, size_t size,
			   struct binder_transaction_data_sg *transaction, bool *found)
{
	size_t at = 0;
	uint32_t command;

	for (; size - at >= sizeof command; at += sizeof command + _IOC_SIZE(command)) {
		memcpy(&command, commands + at, sizeof command);
		if (size - at - sizeof command < _IOC_SIZE(command))
			break;
		if (!command_has_payload(command))
			continue;
		if (*found)
			break;
		*found = true;
		transaction->buffers_size = 0;
		memcpy(transaction, commands + at + sizeof command, _IOC_SIZE(command));
	}
	return at ? at : size; /* A broken command goes as it is, for binderd to refuse. */
}

/* Sends the frame, with the payload after its commands or in the staging memfd. */
static int offer_with_payload(struct channel *channel,
			      const struct binder_transaction_data_sg *transaction)
{
	struct frame_header *header = &channel->frame.header;
	size_t size = payload_size(transaction);
	bool staged = size > FRAME_MAX_INLINE_PAYLOAD;

	if (size > channel->max_area_size)
		return -EFAULT;
	int error = staged ? reserve_staging(channel, size) : 0;

	if (error || (error = payload_gather(
			      staged ? channel->staging->memory : channel->frame.body + header->first,
			      transaction, channel->fd, channel->options & CHANNEL_GUARDED)))
		return error;
	header->flags |= staged ? WRITE_READ_STAGED : 0;
	return wire_offer(channel->fd, header, sizeof *header + header->first + (staged ? 0 : size),
			  staged ? &channel->staging->fd : NULL, staged);
}

/* If the payload cannot go, the commands go without it, and binderd fails that one transaction. */
static int send_transaction(struct channel *channel,
			    const struct binder_transaction_data_sg *transaction)
{
	struct frame_header *header = &channel->frame.header;
	int error = offer_with_payload(channel, transaction);
	struct staging *staging = channel->staging;

	channel->staging = NULL;
	if (staging)
		channel->spare_staging = staging;
	if (!error) {
		channel->request = *header;
		return 0;
	}
	header->flags = (header->flags & ~WRITE_READ_STAGED) | WRITE_READ_NO_PAYLOAD;
	if (error != -EFAULT)
		header->flags |= (uint32_t)-error << WRITE_READ_ERRNO_SHIFT;
	return send_request(channel, header->first);
}

static uint32_t read_room(const struct binder_write_read *transfer)
{
	if (!transfer->read_size)
		return 0;
	uint64_t room = transfer->read_size > transfer->read_consumed ?
				transfer->read_size - transfer->read_consumed : 0;

	/* binderd always starts with BR_NOOP, which a resumed read does not store. */
	room += transfer->read_consumed ? sizeof(uint32_t) : 0;
	return room < FRAME_MAX_READ ? (uint32_t)room : FRAME_MAX_READ;
}

static int send_part(struct channel *channel, const struct binder_write_read *transfer,
		     bool nonblocking)
{
	struct binder_transaction_data_sg transaction;
	bool has_transaction = false;
	uint64_t left = channel->write_stopped || transfer->write_consumed > transfer->write_size ?
				0 : transfer->write_size - transfer->write_consumed;
	size_t size = left < FRAME_MAX_COMMANDS ? left : FRAME_MAX_COMMANDS;

	if (!copy_from_caller(channel->frame.body, transfer->write_buffer + transfer->write_consumed,
			      size, channel->options & CHANNEL_GUARDED))
		return -EFAULT;
	size = cut_commands(channel->frame.body, size, &transaction, &has_transaction);
	channel->last_part = size == left;
	channel->frame.header = (struct frame_header){
		.kind = FRAME_WRITE_READ,
		.flags = nonblocking || channel->cancelled ? WRITE_READ_NONBLOCK : 0,
		.first = (uint32_t)size,
		.second = channel->last_part ? read_room(transfer) : 0,
	};
	return has_transaction ? send_transaction(channel, &transaction) : send_request(channel, size);
}

static int store_read(struct channel *channel, struct binder_write_read *transfer)
{
	bool guarded = channel->options & CHANNEL_GUARDED;
	const char *returns = channel->frame.body;
	size_t size = channel->body_size;
	uint32_t first;

	if (size > channel->request.second)
		return -EPROTO;
	if (transfer->read_consumed && size >= sizeof first) {
		memcpy(&first, returns, sizeof first);
		if (first == BR_SPAWN_LOOPER &&
		    !copy_to_caller(transfer->read_buffer, &first, sizeof first, guarded))
			return -EFAULT;
		returns += sizeof first;
		size -= sizeof first;
	}
	if (!copy_to_caller(transfer->read_buffer + transfer->read_consumed, returns, size, guarded))
		return -EFAULT;
	transfer->read_consumed += size;
	return 0;
}

static int device_write_read(int fd, struct binder_write_read *transfer, double deadline)
{
	if (deadline && transfer->read_size) {
		/* The ioctl has no timeout, so write, wait, and only then read. */
		struct binder_write_read only_write = *transfer;

		only_write.read_size = 0;
		int error = ioctl(fd, BINDER_WRITE_READ, &only_write) ? -errno : 0;

		transfer->write_consumed = only_write.write_consumed;
		if (error || (error = wire_wait(fd, deadline)))
			return error;
	}
	return ioctl(fd, BINDER_WRITE_READ, transfer) ? -errno : 0;
}

int channel_write_read(struct channel *channel, struct binder_write_read *transfer,
		       bool nonblocking, double deadline)
{
	const struct frame_header *result = &channel->frame.header;
	int error;

	if (channel->options & CHANNEL_DEVICE)
		return device_write_read(channel->fd, transfer, deadline);
	if (channel->request.kind != FRAME_WRITE_READ) {
		if ((error = channel_drop_unless_transfer(channel, deadline)))
			return error;
		channel->cancelled = channel->write_stopped = false;
	}
	do {
		if (!channel_is_waiting(channel) && (error = send_part(channel, transfer, nonblocking)))
			return error;
		if ((error = await_result(channel, deadline)))
			return error;
		transfer->write_consumed += result->first;
		channel->write_stopped |= result->first < channel->request.first;
		if (result->flags)
			return result->flags == EAGAIN && !nonblocking ? -EINTR : -(int)result->flags;
	} while (!channel->last_part);
	return store_read(channel, transfer);
}
