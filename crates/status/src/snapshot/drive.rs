//! What a drive says of itself.

use serde::{Deserialize, Serialize};

/// What is known of the drive that a disk is on. An image has none of it, and all but the serial
/// number needs `smartctl`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DriveInfo {
    /// The serial number, which is also printed on the drive.
    pub serial: Option<String>,
    /// The maker's name for it.
    pub model: Option<String>,
    /// In degrees Celsius.
    pub temperature_c: Option<i32>,
    /// Whether it passes its own SMART assessment.
    pub smart_passed: Option<bool>,
    /// The attributes that are past their limits, or that count bad sectors and are not 0.
    pub failing: Vec<SmartAttribute>,
    /// Set if it may retry a bad sector for longer than the kernel waits. It names the remedy.
    pub timeout_warning: Option<String>,
    /// When these figures were read, in seconds since 1970. An idle drive is not asked.
    pub checked_unix_s: Option<u64>,
    /// Why the latest attempt to read them failed.
    pub problem: Option<String>,
}

/// One of a drive's own counters.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SmartAttribute {
    /// As `smartctl` calls it.
    pub name: String,
    /// Its raw value.
    pub value: u64,
}

impl DriveInfo {
    /// All that is known on one line, which may be empty.
    #[doc(hidden)]
    pub fn summary(&self) -> String {
        let mut parts: Vec<String> = Vec::new();
        parts.extend(self.model.clone());
        parts.extend(self.serial.as_ref().map(|it| format!("serial {it}")));
        parts.extend(self.temperature_c.map(|it| format!("{it} C")));
        match self.smart_findings() {
            Some(findings) => parts.push(format!("SMART: {findings}")),
            None if self.smart_passed.is_some() => parts.push("SMART passed".to_owned()),
            None => {}
        }
        parts.extend(self.problem.as_ref().map(|it| format!("smartctl: {it}")));
        parts.join(", ")
    }

    /// What its owner should act on. Each is worded to follow the drive's name.
    #[doc(hidden)]
    pub fn warnings(&self) -> Vec<String> {
        let advice = if self.smart_passed == Some(false) {
            "replace it"
        } else {
            "keep a spare ready, and replace it if the counts grow"
        };
        let smart = self.smart_findings();
        let smart = smart.map(|findings| format!("reports trouble: {findings}; {advice}"));
        smart
            .into_iter()
            .chain(self.timeout_warning.clone())
            .collect()
    }

    fn smart_findings(&self) -> Option<String> {
        let mut findings: Vec<String> = Vec::new();
        if self.smart_passed == Some(false) {
            findings.push("self-assessment failed".to_owned());
        }
        for attribute in &self.failing {
            findings.push(format!("{} {}", attribute.name, attribute.value));
        }
        (!findings.is_empty()).then(|| findings.join(", "))
    }
}
