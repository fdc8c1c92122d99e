"""The numbers that the media interfaces carry, with Android's values."""

from enum import IntEnum, IntFlag


class StreamType(IntEnum):
    """What a sound is for. Each type has a volume of its own."""

    DEFAULT = -1
    VOICE_CALL = 0
    SYSTEM = 1
    RING = 2
    MUSIC = 3
    ALARM = 4
    NOTIFICATION = 5
    BLUETOOTH_SCO = 6
    ENFORCED_AUDIBLE = 7


class AudioFormat(IntEnum):
    DEFAULT = 0
    PCM_16_BIT = 1
    PCM_8_BIT = 2
    INVALID = 3


class PlayerEvent(IntEnum):
    """The first number of a player's notification; the comments give the other two."""

    NOP = 0
    PREPARED = 1
    PLAYBACK_COMPLETE = 2
    BUFFERING_UPDATE = 3  # per cent downloaded
    SEEK_COMPLETE = 4
    SET_VIDEO_SIZE = 5  # width, height
    ERROR = 100  # a PlayerError, a StatusCode
    INFO = 200  # a PlayerInfo


class PlayerError(IntEnum):
    UNKNOWN = 1
    SERVER_DIED = 100
    NOT_VALID_FOR_PROGRESSIVE_PLAYBACK = 200


class PlayerInfo(IntEnum):
    UNKNOWN = 1
    VIDEO_TRACK_LAGGING = 700
    BAD_INTERLEAVING = 800
    NOT_SEEKABLE = 801
    DAMAGE_SKIPPED = 10001  # not Android's; then the position in milliseconds


class AudioSource(IntEnum):
    DEFAULT = 0
    MIC = 1
    VOICE_UPLINK = 2
    VOICE_DOWNLINK = 3
    VOICE_CALL = 4


class VideoSource(IntEnum):
    DEFAULT = 0
    CAMERA = 1


class OutputFormat(IntEnum):
    DEFAULT = 0
    THREE_GPP = 1
    MPEG_4 = 2
    AMR_NB = 3
    AMR_WB = 4
    AAC_ADIF = 5
    AAC_ADTS = 6


class AudioEncoder(IntEnum):
    DEFAULT = 0
    AMR_NB = 1
    AMR_WB = 2
    AAC = 3
    AAC_PLUS = 4
    EAAC_PLUS = 5


class VideoEncoder(IntEnum):
    DEFAULT = 0
    H263 = 1
    H264 = 2
    MPEG_4_SP = 3


class RecorderEvent(IntEnum):
    """The first number of a recorder's notification; the comments give the other two."""

    ERROR = 1  # a RecorderError, a StatusCode
    INFO = 2  # a RecorderInfo


class RecorderError(IntEnum):
    UNKNOWN = 1
    SERVER_DIED = 100


class RecorderInfo(IntEnum):
    UNKNOWN = 1
    MAX_DURATION_REACHED = 800
    MAX_FILESIZE_REACHED = 801


class RetrieverMode(IntFlag):
    """What a retriever extracts when it is given a source."""

    METADATA = 1  # the tags and the album art
    FRAME = 2


class MetadataKey(IntEnum):
    CD_TRACK_NUMBER = 0
    ALBUM = 1
    ARTIST = 2
    AUTHOR = 3
    COMPOSER = 4
    DATE = 5
    GENRE = 6
    TITLE = 7
    YEAR = 8
    DURATION = 9
    NUM_TRACKS = 10
    IS_DRM_CRIPPLED = 11
    CODEC = 12
    RATING = 13
    COMMENT = 14
    COPYRIGHT = 15
    BIT_RATE = 16
    FRAME_RATE = 17
    VIDEO_FORMAT = 18
    VIDEO_HEIGHT = 19
    VIDEO_WIDTH = 20


class PreviewFlag(IntFlag):
    """Whether a camera sends its preview frames to its client."""

    ENABLE = 1
    ONE_SHOT = 2
    COPY_OUT = 4  # changes nothing: a frame is never overwritten while the client holds it


class CameraError(IntEnum):
    UNKNOWN = 1
    SERVER_DIED = 100
