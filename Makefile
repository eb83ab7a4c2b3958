# Each target but `install` installs what it needs, and says so: Debian's packages through apt
# (with sudo, unless you are root), and Python's into .venv.

PYTHON ?= /usr/bin/python3
BIN := .venv/bin
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/ledbld

# The PyGObject that pyproject.toml picks for Debian 12's Python needs the older library.
DEBIAN_12 := $(filter 12%,$(shell cat /etc/debian_version 2>/dev/null))
GIREPOSITORY := $(if $(DEBIAN_12),1.0,-2.0)
PROMTOOL_PACKAGE := $(if $(DEBIAN_12),prometheus,promtool)
# systemd is there for busctl.
RUN_PACKAGES := python3-venv python3-dev gcc pkg-config libgirepository$(GIREPOSITORY)-dev libcairo2-dev \
	gir1.2-glib-2.0 libsystemd-dev dbus-daemon systemd
TEST_PACKAGES := git shellcheck sigrok-cli device-tree-compiler busybox-static klibc-utils \
	g++ qt6-base-dev libglib2.0-dev
ROOT_PACKAGES := mmdebstrap debian-archive-keyring git
VM_PACKAGES := qemu-system-x86 e2fsprogs linux-source-6.12 gcc flex bison bc libelf-dev \
	libssl-dev xz-utils device-tree-compiler kmod busybox-static
ARM_PACKAGES := qemu-system-arm qemu-user-static arch-test e2fsprogs device-tree-compiler
# Twice the cores, since many tests only wait for a daemon.
IN_PARALLEL := --numprocesses=$$((2 * $$(nproc))) --maxprocesses=12 --dist=worksteal
# Without its bytecode, each of the tests' hundreds of processes would compile ledbld again.
unexport PYTHONDONTWRITEBYTECODE
ON_ARM := $(AS_ROOT) env LEDBLD_CACHE="$(CACHE)" $(BIN)/pytest tests/arm -p no:cacheprovider -v

.PHONY: demo install test test-oldest test-kernel test-kernel-core ci-packages vm-packages vm-kernel \
	test-drivers test-module test-arm soak bench deb checked-deb pictures

demo: .venv/run
	@PATH="$(CURDIR)/$(BIN):$$PATH" dbus-run-session -- docs/demo.sh

# Installs all but the Python package. docs/packaging.md explains the variables.
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
SYSTEMD ?= yes
# The bus does not look under any other prefix.
DBUS_POLICY_DIR ?= $(if $(filter /usr,$(PREFIX)),/usr/share,/etc)/dbus-1/system.d
TO := $(DESTDIR)$(PREFIX)
DATA := install -m 644
install:
	install -d "$(DESTDIR)/etc/ledbld" "$(DESTDIR)$(DBUS_POLICY_DIR)" "$(TO)/libexec/ledbld" \
		"$(TO)/lib/udev/rules.d" "$(TO)/share/dbus-1/interfaces" "$(TO)/share/man/man1" \
		"$(TO)/share/man/man8" "$(TO)/share/bash-completion/completions" \
		"$(TO)/share/doc/ledbld/docs" "$(TO)/share/doc/ledbld/examples"
	install -m 755 systemd/first-light "$(TO)/libexec/ledbld"
	$(DATA) dbus/org.ledbld1.conf "$(DESTDIR)$(DBUS_POLICY_DIR)"
	$(DATA) dbus/*.xml "$(TO)/share/dbus-1/interfaces"
	$(DATA) systemd/70-ledbld.rules "$(TO)/lib/udev/rules.d"
	$(DATA) debian/ledblctl.1 "$(TO)/share/man/man1"
	$(DATA) debian/ledbld.8 "$(TO)/share/man/man8"
	$(DATA) debian/completion/* "$(TO)/share/bash-completion/completions"
	$(DATA) README.md CONTRIBUTING.md "$(TO)/share/doc/ledbld"
	$(DATA) docs/*.md docs/*.png "$(TO)/share/doc/ledbld/docs"
	$(DATA) etc/*.toml "$(TO)/share/doc/ledbld/examples"
ifeq ($(SYSTEMD),yes)
	install -d "$(TO)/lib/systemd/system/systemd-backlight@.service.d" "$(TO)/lib/sysusers.d" \
		"$(TO)/lib/tmpfiles.d"
	install -m 755 systemd/before-shutdown "$(TO)/libexec/ledbld"
	$(DATA) systemd/*.service systemd/*.path "$(TO)/lib/systemd/system"
	$(DATA) systemd/before-ledbld.conf "$(TO)/lib/systemd/system/systemd-backlight@.service.d"
	sed -i -e 's|/usr/bin/ledbld|$(BINDIR)/ledbld|' -e 's|/usr/libexec/|$(PREFIX)/libexec/|' \
		"$(TO)"/lib/systemd/system/ledbld*.service \
		"$(TO)/lib/systemd/system/systemd-backlight@.service.d/before-ledbld.conf"
	$(DATA) systemd/ledbld.sysusers "$(TO)/lib/sysusers.d/ledbld.conf"
	$(DATA) systemd/ledbld.tmpfiles "$(TO)/lib/tmpfiles.d/ledbld.conf"
endif

test: .venv/dev $(BIN)/promtool
	@.ci/install-packages $(TEST_PACKAGES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	shellcheck systemd/first-light systemd/before-shutdown debian/initramfs/* debian/build debian/postinst debian/prerm debian/postrm
	shellcheck contrib/meta-ledbld/recipes-bsp/ledbld/ledbld/init/*
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest $(IN_PARALLEL)

OLDEST := .venv/oldest
test-oldest: .venv/dev $(BIN)/promtool
	@.ci/install-packages $(TEST_PACKAGES)
	$(PYTHON) -m venv $(OLDEST)
	.ci/lowest-versions >$(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --quiet -c $(OLDEST)/constraints.txt setuptools wheel
	$(OLDEST)/bin/pip install --quiet --no-build-isolation --no-deps --editable .
	$(OLDEST)/bin/pip install --quiet -c $(OLDEST)/constraints.txt --use-pep517 'ledbld[test]'
	ln -sf ../../bin/promtool $(OLDEST)/bin/
	THOROUGH=yes $(OLDEST)/bin/pytest $(IN_PARALLEL)

SOURCE := git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c
# Debian 12 lacks the packages' dependencies, so they are built for Debian 13, in a root of that.
deb:
ifeq ($(DEBIAN_12),)
	@.ci/install-packages $$(debian/control-field Build-Depends)
	debian/build --build=binary
else
	@.ci/install-packages $(ROOT_PACKAGES)
	@mkdir -p dist "$(CACHE)"
	$(SOURCE) | $(AS_ROOT) tests/kernel/vm/build-deb "$(CACHE)" dist
endif
	@echo Built dist/*.deb

# The packages that the machines install. They are built for Debian 13, and lintian must be silent.
checked-deb:
	@.ci/install-packages $(ROOT_PACKAGES)
	@mkdir -p dist "$(CACHE)"
	$(SOURCE) | $(AS_ROOT) env LINTIAN=yes tests/kernel/vm/build-deb "$(CACHE)" dist

# All at once, so that apt does not replace the compiler while the kernel is being built.
ci-packages:
	@.ci/install-packages $(RUN_PACKAGES) $(TEST_PACKAGES) $(ROOT_PACKAGES) $(VM_PACKAGES)

vm-packages:
	@.ci/install-packages $(VM_PACKAGES)

test-kernel test-kernel-core: .venv/dev checked-deb vm-packages
	$(AS_ROOT) env MACHINES="$(MACHINES)" tests/kernel/vm/run "$(CACHE)" -m "not benchmark" $(TESTS)

# The part of test-kernel that CI runs: the pins, faults, restarts and the package.
NOT_IN_CORE := controllers first_light inputs night recipes
test-kernel-core: MACHINES = general-1 general-2
test-kernel-core: override TESTS += $(NOT_IN_CORE:%=--deselect=tests/kernel/test_%.py)

# Only builds the kernel of test-kernel, so that CI can do that while other tests run.
vm-kernel: vm-packages
	$(AS_ROOT) tests/kernel/vm/cached-kernel "$(CACHE)"

# Debian 12's Linux 6.1, and the newest in Debian. test-kernel has 6.12.
OTHER_KERNELS ?= bookworm experimental
test-drivers: checked-deb vm-packages
	set -e; for suite in $(OTHER_KERNELS); do \
		$(AS_ROOT) env LINUX=$$suite MACHINES="backlights general-1 general-2" \
			tests/kernel/vm/run "$(CACHE)" -k "test_controllers or backlights" $(TESTS); done

test-module:
	@.ci/install-packages $(ROOT_PACKAGES)
	@mkdir -p "$(CACHE)"
	$(AS_ROOT) tests/kernel/vm/compile-module "$(CACHE)"

test-arm: .venv/dev checked-deb
	@.ci/install-packages $(ARM_PACKAGES)
	$(ON_ARM) --numprocesses=2 --dist=loadgroup -m "not benchmark" $(TESTS)

soak: .venv/dev
	THOROUGH=yes $(BIN)/pytest --numprocesses=auto -m exhaustive
	$(BIN)/python -m tests.soak

bench: .venv/dev checked-deb
	@.ci/install-packages $(VM_PACKAGES) $(ARM_PACKAGES)
	$(BIN)/python -m compileall -q ledbld benchmarks
	$(BIN)/python -m benchmarks
	$(AS_ROOT) env WORKERS=1 MACHINES="general-1 general-2 display" \
		tests/kernel/vm/run "$(CACHE)" -m benchmark -s
	$(ON_ARM) -m benchmark -k "armhf or from_a_clone" -s

pictures: .venv/dev
	$(BIN)/ledbld check --config etc/bd6581gu-pwmdrv.toml --plot docs/dimming.png
	$(BIN)/python -m tests.draw_recovery docs/recovery.png

.venv/run: pyproject.toml
	@.ci/install-packages $(RUN_PACKAGES)
	@echo "Installing ledbld and its Python packages into .venv"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --use-pep517 --editable .
	@touch $@

# Only unpacked: installing Debian 12's package would start a server.
$(BIN)/promtool: | .venv/run
	@echo "Unpacking promtool from Debian's package into .venv"
	$(AS_ROOT) apt-get update -qq
	cd .venv && apt-get download -qq $(PROMTOOL_PACKAGE)
	dpkg-deb --fsys-tarfile .venv/$(PROMTOOL_PACKAGE)_*.deb | \
		tar -xC $(BIN) --strip-components=3 ./usr/bin/promtool
	@rm .venv/$(PROMTOOL_PACKAGE)_*.deb

.venv/dev: .venv/run
	@echo "Installing pytest, Hypothesis, the linters, build and matplotlib into .venv"
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@
