//! Reading catalogs, plans and manifests as people save them.
