#include "connection.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "wire.h"

/* A RESULT frame, with room for a refusal and its terminator. */
static _Thread_local struct {
	struct frame_header header;
	char text[256];
} answer;

const char *connection_words(void)
{
	return answer.text;
}

static ssize_t await_answer(int connection, struct wire_files *files, double deadline)
{
	ssize_t size;
	bool again = true;

	memset(&answer, 0, sizeof answer);
	/* If binderd refused and closed before it read our request, the reset comes first. */
	while ((size = wire_receive(connection, &answer, sizeof answer - 1, files, deadline)) ==
		       -ECONNRESET && again)
		again = false;
	return size;
}

static int connect_to(int socket, const char *path)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int alias = -1, result;

	if (strlen(path) < sizeof address.sun_path) {
		strcpy(address.sun_path, path);
	} else {
		/* Too long for a socket address, so name it through a descriptor. */
		alias = open(path, O_PATH | O_CLOEXEC);
		if (alias < 0)
			return -errno;
		snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d", alias);
	}
	result = connect(socket, (struct sockaddr *)&address, sizeof address) ? -errno : 0;
	if (alias >= 0)
		close(alias);
	return result;
}

int connection_open(const char *path, uint32_t *owner)
{
	struct ucred peer;
	socklen_t size = sizeof peer;
	int connection = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);

	if (connection < 0)
		return -errno;
	int error = connect_to(connection, path);

	if (!error && getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &peer, &size))
		error = -errno;
	if (error) {
		close(connection);
		return error;
	}
	*owner = peer.uid;
	return connection;
}

int connection_greet(int connection, uint32_t flags, uint32_t user_namespace)
{
	struct frame_header hello = { FRAME_HELLO, flags, FRAME_VERSION, user_namespace };

	return wire_send(connection, &hello, sizeof hello);
}

int connection_await_greeting(int connection, struct greeting *greeting, double deadline)
{
	struct wire_files files;
	ssize_t size = await_answer(connection, &files, deadline);

	memset(greeting, 0, sizeof *greeting);
	if (size < 0)
		return (int)size;
	wire_close_files(&files);
	if (answer.header.kind != FRAME_RESULT)
		return -EPROTO;
	greeting->max_area_size = answer.header.first;
	greeting->strict = answer.header.second;
	return -(int)answer.header.flags;
}

int connection_ask_for_thread(int connection)
{
	struct frame_header frame = { .kind = FRAME_NEW_THREAD };

	return wire_send(connection, &frame, sizeof frame);
}

int connection_await_thread(int connection, double deadline)
{
	struct wire_files files;
	ssize_t size = await_answer(connection, &files, deadline);

	return size < 0 ? (int)size : wire_take_file(&answer.header, &files);
}

int connection_new_thread(int connection, double deadline)
{
	int result = connection_ask_for_thread(connection);

	/* An answer that nobody took would be a socket left open, so a signal does not end this. */
	if (!result)
		while ((result = connection_await_thread(connection, deadline)) == -EINTR)
			;
	return result;
}

void connection_shut_down(int connection)
{
	shutdown(connection, SHUT_RDWR);
}
