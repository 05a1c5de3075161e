// The tests of a bucket are one file to ava, so that they share one Ceph. Choose among them with --match.
import './leases.js';
import './faults.js';
import './other-stores.js';
import './shelf.js';
import './import.js';
import './drive-model.js';
