"""Parcel, in Android's wire format. Each module adds one kind of content to the one before."""

from libbinder._parcel.objects import IBinder, IInterface, Parcel
from libbinder._parcel.status import ExceptionCode, Status

__all__ = ["ExceptionCode", "IBinder", "IInterface", "Parcel", "Status"]
