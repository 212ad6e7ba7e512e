//! Asking smartctl how a drive is, unless that would wake the drive.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, SystemTime};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use rose_status::snapshot::{DriveInfo, SmartAttribute};
use serde_json::Value;

use super::sysfs::{self, KernelTimeout};
use crate::base::tuning::{
    ADVISED_RECOVERY_LIMIT, BAD_SECTOR_ATTRIBUTES, LONGEST_DRIVE_TEXT, LONGEST_RECOVERY,
    MOST_SMARTCTL_BYTES, SMARTCTL_TIME,
};

/// Identity, assessment, attributes and the limit on error recovery, and none of it in standby.
const ARGUMENTS: [&str; 8] = ["--json", "-n", "standby", "-i", "-H", "-A", "-l", "scterc"];
/// The unit of a limit on error recovery.
const DECISECOND: Duration = Duration::from_millis(100);

/// None if smartctl is not installed, or the drive is asleep. `path` must be that of a device.
pub fn read(path: &Path) -> Option<DriveInfo> {
    match run(path) {
        Ok(output) => parse(&output, sysfs::timeout_at(path)),
        Err(error) => match error.kind() {
            // The second is what a closed directory on the PATH gives, whether or not it is there.
            io::ErrorKind::NotFound | io::ErrorKind::PermissionDenied => None,
            _ => Some(problem(&error.to_string())),
        },
    }
}

/// Its exit status says nothing that its output does not.
fn run(path: &Path) -> io::Result<Vec<u8>> {
    let mut command = Command::new("smartctl");
    // An absolute path cannot pass for an option.
    command.args(ARGUMENTS).arg(std::path::absolute(path)?);
    command.stdin(Stdio::null()).stderr(Stdio::null());
    let mut child = command.stdout(Stdio::piped()).process_group(0).spawn()?;
    let group = Pid::from_raw(child.id() as i32);
    let stdout = child.stdout.take().expect("it was given a pipe");
    let (sender, output) = mpsc::channel();
    let (done, is_done) = mpsc::channel::<()>();
    // A process that waits for a dead drive cannot be killed, so only this thread waits for it.
    thread::Builder::new().spawn(move || {
        let mut bytes = Vec::new();
        let read = stdout.take(MOST_SMARTCTL_BYTES).read_to_end(&mut bytes);
        let _ = sender.send(read.map(|_| bytes));
        // Until it has been waited for, its number cannot go to another process.
        let _ = is_done.recv();
        child.wait()
    })?;
    let output = output.recv_timeout(SMARTCTL_TIME);
    let _ = killpg(group, Signal::SIGKILL);
    drop(done);
    output.unwrap_or_else(|_| {
        let silence = format!("no answer in {} s", SMARTCTL_TIME.as_secs());
        Err(io::Error::new(io::ErrorKind::TimedOut, silence))
    })
}

fn problem(text: &str) -> DriveInfo {
    let mut drive = DriveInfo::default();
    drive.problem = Some(plain(text));
    drive
}

/// A drive's firmware chooses these texts.
fn plain(text: &str) -> String {
    let characters = text.trim().chars().take(LONGEST_DRIVE_TEXT);
    characters
        .map(|c| if c.is_ascii_graphic() { c } else { ' ' })
        .collect()
}

fn parse(output: &[u8], timeout: Option<KernelTimeout>) -> Option<DriveInfo> {
    let Ok(report) = serde_json::from_slice::<Value>(output) else {
        return Some(problem("its output is not JSON, which needs version 7"));
    };
    let text = |key: &str| {
        report[key]
            .as_str()
            .map(plain)
            .filter(|text| !text.trim().is_empty())
    };
    let mut drive = DriveInfo::default();
    drive.serial = text("serial_number");
    drive.model = text("model_name").or_else(|| text("scsi_model_name"));
    drive.smart_passed = report["smart_status"]["passed"].as_bool();
    if drive.serial.is_none() && drive.model.is_none() && drive.smart_passed.is_none() {
        let message = report["smartctl"]["messages"][0]["string"].as_str();
        let message = message.unwrap_or("it told nothing of the drive");
        let is_asleep = message.contains("STANDBY") || message.contains("SLEEP");
        return (!is_asleep).then(|| problem(message));
    }
    let temperature = report["temperature"]["current"].as_i64();
    drive.temperature_c = temperature.and_then(|degrees| degrees.try_into().ok());
    drive.failing = failing_attributes(&report);
    drive.timeout_warning = timeout.and_then(|timeout| timeout_warning(&report, &timeout));
    drive.checked_unix_s = SystemTime::UNIX_EPOCH.elapsed().ok().map(|it| it.as_secs());
    Some(drive)
}

fn failing_attributes(report: &Value) -> Vec<SmartAttribute> {
    let mut failing: Vec<SmartAttribute> = Vec::new();
    let mut add = |name: &str, value: u64| {
        let mut attribute = SmartAttribute::default();
        attribute.name = plain(name);
        attribute.value = value;
        // Several may be called Unknown_Attribute, and a metric's labels must differ.
        if !failing.iter().any(|other| other.name == attribute.name) {
            failing.push(attribute);
        }
    };
    let table = report["ata_smart_attributes"]["table"].as_array();
    for row in table.into_iter().flatten() {
        let value = row["raw"]["value"].as_u64().unwrap_or(0);
        let counts_bad_sectors = BAD_SECTOR_ATTRIBUTES.iter().any(|id| row["id"] == *id);
        if row["when_failed"] == "now" || (counts_bad_sectors && value > 0) {
            add(row["name"].as_str().unwrap_or("unnamed"), value);
        }
    }
    let nvme = &report["nvme_smart_health_information_log"];
    let scsi_reads = &report["scsi_error_counter_log"]["read"];
    for (section, name) in [
        (nvme, "critical_warning"),
        (nvme, "media_errors"),
        (report, "scsi_grown_defect_list"),
        (scsi_reads, "total_uncorrected_errors"),
    ] {
        if let Some(value @ 1..) = section[name].as_u64() {
            add(name, value);
        }
    }
    failing
}

/// If the kernel gives up first it resets the drive, and one bad sector looks like a dead disk.
fn timeout_warning(report: &Value, kernel: &KernelTimeout) -> Option<String> {
    let limit = &report["ata_sct_erc"]["read"];
    let is_ata_hard_drive = report["device"]["protocol"] == "ATA" && report["rotation_rate"] != 0;
    if limit.is_null() && !is_ata_hard_drive {
        return None;
    }
    let deciseconds = limit["deciseconds"]
        .as_u64()
        .filter(|_| limit["enabled"] == true);
    let is_in_time = match deciseconds.and_then(|count| u32::try_from(count).ok()) {
        Some(count) => DECISECOND * count < kernel.time,
        None => LONGEST_RECOVERY <= kernel.time,
    };
    if is_in_time {
        return None;
    }
    let name = &kernel.drive;
    let remedy = if limit.is_null() || kernel.time <= ADVISED_RECOVERY_LIMIT {
        let seconds = LONGEST_RECOVERY.as_secs();
        format!("echo {seconds} > /sys/block/{name}/device/timeout")
    } else {
        let count = ADVISED_RECOVERY_LIMIT.div_duration_f64(DECISECOND).round();
        format!("smartctl -l scterc,{count},{count} /dev/{name}")
    };
    Some(format!(
        "may retry a bad sector for longer than the {} s that the kernel waits; as root, run `{remedy}` now and at every boot",
        kernel.time.as_secs()
    ))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn parsed(report: &Value, timeout_s: u64) -> Option<DriveInfo> {
        let timeout = KernelTimeout {
            drive: "sdb".to_owned(),
            time: Duration::from_secs(timeout_s),
        };
        parse(report.to_string().as_bytes(), Some(timeout))
    }

    #[test]
    fn each_kind_of_drive_tells_its_trouble() {
        let row = |id: u8, name: &str, when: &str, value: u64| json!({"id": id, "name": name, "when_failed": when, "raw": {"value": value}});
        let ata = json!({
            "model_name": "Disk\u{1b}[2J", "serial_number": "S1", "temperature": {"current": 41},
            "smart_status": {"passed": true},
            "ata_smart_attributes": {"table": [
                row(1, "Raw_Read_Error_Rate", "", 9_000_000), row(5, "Reallocated_Sector_Ct", "", 8),
                row(10, "Spin_Retry_Count", "now", 3), row(190, "Airflow", "past", 50),
                row(197, "Current_Pending_Sector", "", 0),
            ]},
        });
        let nvme = json!({
            "serial_number": "N1", "smart_status": {"passed": false},
            "nvme_smart_health_information_log": {"critical_warning": 4, "media_errors": 0},
        });
        let sas = json!({"scsi_model_name": "SAS", "scsi_grown_defect_list": 2});
        let refused = json!({"smartctl": {"messages": [{"string": "Permission denied"}]}});
        for (report, summary) in [
            (
                ata,
                "Disk [2J, serial S1, 41 C, SMART: Reallocated_Sector_Ct 8, Spin_Retry_Count 3",
            ),
            (
                nvme,
                "serial N1, SMART: self-assessment failed, critical_warning 4",
            ),
            (sas, "SAS, SMART: scsi_grown_defect_list 2"),
            (refused, "smartctl: Permission denied"),
            (json!([1]), "smartctl: it told nothing of the drive"),
        ] {
            assert_eq!(parsed(&report, 30).unwrap().summary(), summary);
        }
        let message = "Device is in STANDBY mode, exit(2)";
        let asleep = json!({"smartctl": {"messages": [{"string": message}]}});
        assert_eq!(parsed(&asleep, 30), None);
        assert!(parse(b"smartctl 6.6", None).unwrap().problem.is_some());
    }

    #[test]
    fn a_recovery_that_outlasts_the_kernel_gets_the_remedy_that_the_drive_allows() {
        let limit = "smartctl -l scterc,70,70 /dev/sdb";
        let wait = "echo 180 > /sys/block/sdb/device/timeout";
        let enabled = |deciseconds: u32| json!({"enabled": true, "deciseconds": deciseconds});
        for (read, rpm, timeout_s, remedy) in [
            (enabled(70), 7200, 30, None),
            (enabled(600), 7200, 30, Some(limit)),
            (enabled(70), 7200, 5, Some(wait)),
            (json!({"enabled": false}), 7200, 30, Some(limit)),
            (json!({"enabled": false}), 7200, 180, None),
            (Value::Null, 5400, 30, Some(wait)),
            (Value::Null, 5400, 180, None),
            (Value::Null, 0, 30, None),
        ] {
            let report = json!({
                "model_name": "Disk", "device": {"protocol": "ATA"}, "rotation_rate": rpm,
                "ata_sct_erc": {"read": read},
            });
            let warning = parsed(&report, timeout_s).unwrap().timeout_warning;
            let command = warning.as_ref().and_then(|text| text.split('`').nth(1));
            assert_eq!(command, remedy, "{report} at {timeout_s} s");
        }
    }
}
