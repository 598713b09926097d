//! The kinds of finding.

use serde::{Deserialize, Serialize};

/// The least first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Severity {
    Info,
    Warning,
    Error,
}

impl Severity {
    pub fn name(self) -> &'static str {
        ["info", "warning", "error"][self as usize]
    }
}

macro_rules! codes {
    ($($variant:ident = $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        pub(crate) enum Code {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }
        }
    };
}

codes! {
    CrcError = "crc-error",
    TruncatedFrame = "truncated-frame",
    LineNoise = "line-noise",
    TurnaroundGlitch = "turnaround-glitch",
    Echo = "echo",
    UartError = "uart-error",
    WrongLineSettings = "wrong-line-settings",
    ShortGap = "short-gap",
    NoResponse = "no-response",
    SilentDevice = "silent-device",
    LateResponse = "late-response",
    DuplicateResponse = "duplicate-response",
    UnexpectedResponse = "unexpected-response",
    MultipleMasters = "multiple-masters",
    Exception = "exception",
    MalformedFrame = "malformed-frame",
    SignatureMismatch = "signature-mismatch",
    SignatureStuck = "signature-stuck",
    SignatureGap = "signature-gap",
    TransactionIdMismatch = "transaction-id-mismatch",
    ConnectionReset = "connection-reset",
    ConnectionRefused = "connection-refused",
    ConnectionChurn = "connection-churn",
    Retransmission = "retransmission",
    CaptureGap = "capture-gap",
    CaptureTruncated = "capture-truncated",
    OffByOne = "off-by-one",
    WrongFunction = "wrong-function",
    BadRange = "bad-range",
    ValueOutOfRange = "value-out-of-range",
    ReadOnlyWrite = "read-only-write",
    InverseMismatch = "inverse-mismatch",
    PollTooFast = "poll-too-fast",
    WatchdogExpired = "watchdog-expired",
    StaleConfig = "stale-config",
    DeviceAlarm = "device-alarm",
    DeviceFault = "device-fault",
    LimitReached = "limit-reached",
}

impl Code {
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|code| code.name() == name)
    }
}

/// The findings that one transaction is evidence of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Codes(u64);

impl Codes {
    pub fn insert(&mut self, code: Code) {
        self.0 |= 1 << code as u8;
    }

    pub fn contains(self, code: Code) -> bool {
        self.0 >> code as u8 & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Code> {
        crate::map::set_bits(self.0).map(|bit| Code::ALL[usize::from(bit)])
    }
}

impl FromIterator<Code> for Codes {
    fn from_iter<I: IntoIterator<Item = Code>>(codes: I) -> Self {
        Self(codes.into_iter().fold(0, |bits, code| bits | 1 << code as u8))
    }
}
