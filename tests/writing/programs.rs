//! Real programs on the writable mount. What they make must be the same after a remount.

use std::fs::{self, Metadata};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::os::unix::fs::MetadataExt;

use super::{assert_same_trees, narrow_array, remount, title, writable};
use crate::mounting::has_fuse;
use crate::support::*;

fn times_and_owners(file: &Metadata) -> Vec<i64> {
    let owners = [file.uid(), file.gid()].map(i64::from);
    [[file.mtime(), file.mtime_nsec()], owners].concat()
}

/// Makes the folder `in`.
fn make_library(dir: &TestDir) {
    dir.new_file("in/Films/Amélie (2001)/film.bin", 5 * MIB + 1);
    dir.new_file("in/Films/.hidden", 0);
    for number in 0..100 {
        dir.new_file(
            &format!("in/Shows/{}/{number}.jpg", number % 3),
            number * 1500,
        );
    }
    dir.shell(
        "mkdir in/empty && chmod 600 in/Films/.hidden && chmod 750 in/Shows/1 \
         && touch -d '1969-07-20 20:17:40.5' in/Shows/0/0.jpg in/Shows/2 \
         && setfattr -n user.rating -v 5 in/Shows/1/1.jpg in/empty",
    )
    .ok();
    if is_root() {
        dir.shell("chown -R 1234:567 in/Shows/2").ok();
    }
}

#[test]
fn rsync_cp_and_tar_make_true_copies() {
    if !(has_fuse() && has_programs(&["rsync", "tar", "setfattr", "getfattr"])) {
        return;
    }
    let dir = narrow_array(96);
    make_library(&dir);
    let mut mount = writable(&dir);
    // Without the window, it takes times within one second for the same.
    let rsync = "rsync -aX --delete --modify-window=-1 --itemize-changes in/ m/rsync/";
    dir.shell(rsync).ok();
    dir.new_file("in/Shows/0/3.jpg", 77);
    dir.shell("rm in/Shows/1/4.jpg").ok();
    dir.shell(rsync).ok();
    dir.shell("cp -a in m/cp").ok();
    dir.shell("mkdir m/tar && tar -C in --xattrs -c . | tar -C m/tar --xattrs -xp")
        .ok();
    for _ in 0..2 {
        assert_eq!(dir.shell(rsync).ok().text(), "");
        for copy in ["m/rsync", "m/cp", "m/tar"] {
            assert_same_trees(&dir.path(copy), &dir.path("in"), times_and_owners);
            let ratings = format!("cd {copy} && getfattr --only-values Shows/1/1.jpg empty");
            assert_eq!(dir.shell(&ratings).ok().text(), "55");
        }
        mount = remount(&dir, mount);
    }
}

#[test]
fn ffmpeg_and_a_tag_editor_make_what_they_make_elsewhere() {
    if !(has_fuse() && has_programs(&["ffmpeg", "ffprobe", "metaflac"])) {
        return;
    }
    let dir = narrow_array(200);
    let mount = writable(&dir);
    // A clip with much filler is quick to make, and fills several groups of rows.
    let script = "
        set -e
        ffmpeg='ffmpeg -nostdin -v error'
        $ffmpeg -f lavfi -i testsrc2=s=160x90:d=1 -c:v libx264 -preset ultrafast -b:v 40M \
            -minrate 40M -maxrate 40M -bufsize 4M -x264-params nal-hrd=cbr second.mkv
        $ffmpeg -f lavfi -i anoisesrc=d=30:seed=1 -ac 2 -sample_fmt s32 -compression_level 0 song.flac
        for out in plain m/made; do
            mkdir $out
            copy=\"$ffmpeg -stream_loop 5 -i second.mkv -c copy -fflags +bitexact\"
            $copy -movflags faststart $out/film.mp4
            $copy $out/film.mkv
            cat song.flac >$out/song.flac
            metaflac --set-tag TITLE=Noise $out/song.flac
            cat song.flac >$out/padded.flac
            metaflac --add-padding 100000 $out/padded.flac
        done";
    dir.shell(script).ok();
    assert!(fs::metadata(dir.path("plain/film.mp4")).unwrap().len() > 25 * MIB as u64);
    assert_same_trees(&dir.path("m/made"), &dir.path("plain"), |_| Vec::new());
    let names = dir.listing("plain");
    for name in &names {
        eventually(name, || {
            title(&dir, &format!("made/{name}"))["rate"].is_u64()
        });
    }
    let _mount = remount(&dir, mount);
    assert_same_trees(&dir.path("m/made"), &dir.path("plain"), |_| Vec::new());

    dir.run("add a plain/film.mp4 plain/film.mkv").ok();
    for name in ["film.mp4", "film.mkv"] {
        let added = title(&dir, name);
        let written = title(&dir, &format!("made/{name}"));
        for field in ["rate", "peak_rate", "content_type"] {
            assert_eq!(written[field], added[field], "{name}");
        }
    }
}

#[test]
fn samba_serves_a_share_that_takes_writes() {
    if !(has_fuse() && has_root() && has_programs(&["smbd", "smbclient", "getfattr"])) {
        return;
    }
    let dir = narrow_array(96);
    let mount = writable(&dir);
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = listener.local_addr().unwrap();
    let port = address.port();
    let state = dir.path("samba").display().to_string();
    let share = dir.path("m").display().to_string();
    let mut configuration = format!(
        "[global]
        interfaces = 127.0.0.1
        bind interfaces only = yes
        smb ports = {port}
        disable netbios = yes
        load printers = no
        map to guest = bad user
        guest account = root
        log file = {state}/log
        "
    );
    for kind in ["private dir", "ncalrpc dir"] {
        configuration += &format!("{kind} = {state}/{}\n", &kind[..4]);
    }
    for kind in ["lock", "state", "cache", "pid"] {
        configuration += &format!("{kind} directory = {state}\n");
    }
    configuration += &format!("[films]\npath = {share}\nread only = no\nguest ok = yes\n");
    fs::create_dir_all(dir.path("samba/priv")).unwrap();
    fs::write(dir.path("smb.conf"), configuration).unwrap();
    drop(listener);
    let mut smbd = dir.program("smbd");
    smbd.args(["--foreground", "--no-process-group", "-s"]);
    let smbd = Running::start(smbd.arg(dir.path("smb.conf")));
    eventually("smbd listens", || TcpStream::connect(address).is_ok());

    let film = dir.new_file("film", 30 * MIB + 7);
    dir.new_file("note", 100);
    let commands = "mkdir Films; put film Films/new; put note Films/note; put note gone; \
        rename Films/new Films/film; rename Films Movies; del gone; setmode Movies/note +h; \
        get Movies/film fetched";
    let client = format!("smbclient -s smb.conf -N -p {port} //127.0.0.1/films -c '{commands}'");
    let said = dir.shell(&client).ok().text();
    assert!(!said.contains("NT_STATUS"), "{said}");
    assert_same(&fs::read(dir.path("fetched")).unwrap(), &film);
    drop(smbd);
    eventually("smbd has let go", || {
        dir.shell("fusermount3 -u m").code == Some(0)
    });
    let mut mount = mount;
    mount.finish().ok();

    let _mount = writable(&dir);
    assert_eq!(dir.names(), ["Movies/film", "Movies/note"]);
    assert_same(&fs::read(dir.path("m/Movies/film")).unwrap(), &film);
    dir.shell("getfattr -n user.DOSATTRIB m/Movies/note").ok();
}
