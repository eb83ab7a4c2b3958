// SPDX-License-Identifier: GPL-2.0-only OR MIT
/*
 * A backlight class device whose hardware is driven by the ledbld daemon.
 *
 * This driver implements no policy, and requests neither the PWM nor the enable
 * GPIO. kernel/README.md in ledbld's source describes its userspace interface.
 */

#include <linux/backlight.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/platform_device.h>
#include <linux/poll.h>
#include <linux/regulator/consumer.h>
#include <linux/slab.h>
#include <linux/suspend.h>
#include <linux/uaccess.h>

#define LEDBLD_DRIVER		"ledbld-backlight"
#define LEDBLD_MAX_DEVICES	16
#define LEDBLD_NAME_SIZE	64
#define LEDBLD_BLANK_WAIT_MS	200
#define LEDBLD_SUSPEND_WAIT_MS	3000
/* max_brightness of a device that has no device tree node. */
#define LEDBLD_DEFAULT_MAX	1000
/* BACKLIGHT_POWER_OFF, which Linux 6.1 does not have. */
#define LEDBLD_POWER_OFF	4

#define LEDBLD_BLANK		BIT(0)
/* Blanked only because the panel driver has not enabled the backlight yet. */
#define LEDBLD_AWAITING_DISPLAY	BIT(1)
/* A new brightness has been written since the last event. */
#define LEDBLD_REQUESTED	BIT(2)
/* The system is about to suspend or hibernate, or has not finished resuming. */
#define LEDBLD_SUSPENDING	BIT(3)

struct ledbld_event {
	u32 serial;
	u32 flags;
	u32 brightness;
	u32 max_brightness;
};

struct ledbld_reply {
	u32 serial;		/* of the last event that the daemon has handled */
	u32 brightness;		/* to report in sysfs */
};

/* Per-device state. It is never freed, so an open file stays valid after an unbind. */
struct ledbld_slot {
	char name[LEDBLD_NAME_SIZE];
	struct backlight_device *bd;
	struct ledbld_event state;
	struct ledbld_reply reply;
	struct work_struct publish;
	struct regulator *supply;
	u32 off_delay_ms;
	bool attached, unread, already_on, supply_on;
};

static char *takeover[LEDBLD_MAX_DEVICES], *create[LEDBLD_MAX_DEVICES];
static char *switch_supply[LEDBLD_MAX_DEVICES];
module_param_array(takeover, charp, NULL, 0444);
MODULE_PARM_DESC(takeover, "Names of the pwm-backlight devices to take over");
static char *first_light[LEDBLD_MAX_DEVICES] = { "any" };
module_param_array(first_light, charp, NULL, 0444);
MODULE_PARM_DESC(first_light, "Names of the takeover devices that have a first light, or any");
module_param_array(create, charp, NULL, 0444);
MODULE_PARM_DESC(create, "Names of backlight devices to create without a device tree node");
module_param_array(switch_supply, charp, NULL, 0444);
MODULE_PARM_DESC(switch_supply, "Names of the devices whose power-supply userspace switches");

static struct ledbld_slot slots[LEDBLD_MAX_DEVICES];
static struct platform_device *created[LEDBLD_MAX_DEVICES];
static bool suspending, tasks_frozen;
/* Protects the slots. It is never held while waiting for the daemon. */
static DEFINE_SPINLOCK(ledbld_lock);
static DEFINE_MUTEX(ledbld_supply_lock);
static DECLARE_WAIT_QUEUE_HEAD(ledbld_wait);

/* Returns whether the daemon has handled this event, or cannot do so. */
static bool ledbld_event_is_done(struct ledbld_slot *slot, u32 serial)
{
	return !READ_ONCE(slot->attached) || READ_ONCE(tasks_frozen) ||
	       (s32)(READ_ONCE(slot->reply.serial) - serial) >= 0;
}

static int ledbld_update_status(struct backlight_device *bd)
{
	struct ledbld_slot *slot = bl_get_data(bd);
	struct ledbld_event *state = &slot->state;
	bool blank = backlight_is_blank(bd), turning_off;
	u32 serial;

	spin_lock(&ledbld_lock);
	turning_off = blank &&
		      (state->flags & (LEDBLD_BLANK | LEDBLD_AWAITING_DISPLAY)) != LEDBLD_BLANK;
	if (!blank || bd->props.state & BL_CORE_FBBLANK)
		state->flags &= ~LEDBLD_AWAITING_DISPLAY;
	state->flags = (state->flags & ~LEDBLD_BLANK) | (blank ? LEDBLD_BLANK : 0);
	if (bd->props.brightness != state->brightness) {
		state->brightness = bd->props.brightness;
		slot->reply.brightness = state->brightness;
		state->flags |= LEDBLD_REQUESTED;
	}
	turning_off &= !(state->flags & LEDBLD_AWAITING_DISPLAY);
	serial = ++state->serial;
	slot->unread = true;
	spin_unlock(&ledbld_lock);
	wake_up_all(&ledbld_wait);

	/* The panel is powered down next, so wait for the daemon to turn the backlight off. */
	if (turning_off)
		wait_event_timeout(ledbld_wait, ledbld_event_is_done(slot, serial),
				   msecs_to_jiffies(LEDBLD_BLANK_WAIT_MS + slot->off_delay_ms));
	return 0;
}

static const struct backlight_ops ledbld_ops = {
	.update_status = ledbld_update_status,
};

/*
 * Copies the daemon's reply to the backlight device. This runs in a work item,
 * because a blank request holds both mutexes while it waits for the daemon.
 */
static void ledbld_publish(struct work_struct *work)
{
	struct ledbld_slot *slot = container_of(work, struct ledbld_slot, publish);
	struct backlight_device *bd = READ_ONCE(slot->bd);
	bool changed;

	if (!bd)
		return;
	mutex_lock(&bd->ops_lock);
	mutex_lock(&bd->update_lock);
	spin_lock(&ledbld_lock);
	changed = slot->state.brightness != slot->reply.brightness;
	slot->state.brightness = slot->reply.brightness;
	bd->props.brightness = slot->reply.brightness;
	/* As in pwm-backlight, a backlight left on by the bootloader is not kept blanked. */
	if (slot->already_on && slot->state.flags & LEDBLD_AWAITING_DISPLAY) {
		slot->state.flags &= ~(LEDBLD_BLANK | LEDBLD_AWAITING_DISPLAY);
		bd->props.power = 0;
	}
	spin_unlock(&ledbld_lock);
	mutex_unlock(&bd->update_lock);
	mutex_unlock(&bd->ops_lock);
	if (changed)
		backlight_force_update(bd, BACKLIGHT_UPDATE_HOTKEY);
}

/* Handles the first write to an open file, which selects the backlight device. */
static ssize_t ledbld_attach(struct file *file, const char __user *buffer, size_t count)
{
	struct ledbld_slot *slot, *found = NULL;
	char name[LEDBLD_NAME_SIZE] = "";
	int matches = 0, error = 0;

	if (count >= sizeof(name))
		return -EINVAL;
	if (copy_from_user(name, buffer, count))
		return -EFAULT;

	spin_lock(&ledbld_lock);
	for (slot = slots; slot < slots + LEDBLD_MAX_DEVICES; slot++) {
		if (slot->bd && (!*name || !strcmp(name, slot->name))) {
			found = slot;
			matches++;
		}
	}
	if (matches != 1) {
		error = matches ? -ENOTUNIQ : -ENXIO;
	} else if (found->attached || file->private_data) {
		error = -EBUSY;
	} else {
		found->attached = true;
		found->unread = true;
		file->private_data = found;
	}
	spin_unlock(&ledbld_lock);
	return error ?: count;
}

static ssize_t ledbld_write(struct file *file, const char __user *buffer, size_t count,
			    loff_t *position)
{
	struct ledbld_slot *slot = READ_ONCE(file->private_data);
	struct ledbld_reply reply;

	if (!slot)
		return ledbld_attach(file, buffer, count);
	if (count == 1) {
		WRITE_ONCE(slot->already_on, true);
		schedule_work(&slot->publish);
		return count;
	}
	if (count != sizeof(reply))
		return -EINVAL;
	if (copy_from_user(&reply, buffer, count))
		return -EFAULT;

	spin_lock(&ledbld_lock);
	slot->reply.serial = reply.serial;
	/* Do not overwrite a newer brightness request that the daemon has not read yet. */
	if (slot->bd && !(slot->state.flags & LEDBLD_REQUESTED)) {
		slot->reply.brightness = min(reply.brightness, slot->state.max_brightness);
		schedule_work(&slot->publish);
	}
	spin_unlock(&ledbld_lock);
	wake_up_all(&ledbld_wait);
	return count;
}

/* Never blocks. Use poll() to wait for an event. */
static ssize_t ledbld_read(struct file *file, char __user *buffer, size_t count, loff_t *position)
{
	struct ledbld_slot *slot = READ_ONCE(file->private_data);
	struct ledbld_event event;
	bool unread;

	if (!slot || count < sizeof(event))
		return -EINVAL;

	spin_lock(&ledbld_lock);
	event = slot->state;
	event.brightness = slot->reply.brightness;
	event.flags |= suspending ? LEDBLD_SUSPENDING : 0;
	unread = slot->unread;
	slot->unread = false;
	slot->state.flags &= ~LEDBLD_REQUESTED;
	spin_unlock(&ledbld_lock);

	if (!unread)
		return -EAGAIN;
	return copy_to_user(buffer, &event, sizeof(event)) ? -EFAULT : sizeof(event);
}

static __poll_t ledbld_poll(struct file *file, poll_table *table)
{
	struct ledbld_slot *slot = READ_ONCE(file->private_data);

	poll_wait(file, &ledbld_wait, table);
	return slot && READ_ONCE(slot->unread) ? EPOLLIN | EPOLLRDNORM : 0;
}

static int ledbld_open(struct inode *inode, struct file *file)
{
	file->private_data = NULL;
	return stream_open(inode, file);
}

static int ledbld_release(struct inode *inode, struct file *file)
{
	struct ledbld_slot *slot = file->private_data;

	if (slot)
		WRITE_ONCE(slot->attached, false);
	wake_up_all(&ledbld_wait);
	return 0;
}

static const struct file_operations ledbld_fops = {
	.owner = THIS_MODULE,
	.open = ledbld_open,
	.release = ledbld_release,
	.read = ledbld_read,
	.write = ledbld_write,
	.poll = ledbld_poll,
};

static struct miscdevice ledbld_misc = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = KBUILD_MODNAME,
	.fops = &ledbld_fops,
	.mode = 0600,
};

/* Computes the maximum and default brightness that pwm-backlight would give this node. */
static void ledbld_read_range(struct device_node *node, struct backlight_properties *props)
{
	int levels = of_property_count_u32_elems(node, "brightness-levels");
	u32 steps = 0, level = 0, period = 0;
	struct of_phandle_args pwm;

	if (levels > 0) {
		of_property_read_u32(node, "num-interpolated-steps", &steps);
		of_property_read_u32(node, "default-brightness-level", &level);
		props->max_brightness = (levels - 1) * (steps ?: 1);
		props->brightness = min_t(u32, level, props->max_brightness);
		return;
	}
	if (!of_parse_phandle_with_args(node, "pwms", "#pwm-cells", 0, &pwm)) {
		period = pwm.args_count > 1 ? pwm.args[1] : 0;
		of_node_put(pwm.np);
	}
	levels = period ? min_t(u32, DIV_ROUND_UP(period, fls(period)), 4096) : 4096;
	props->max_brightness = levels - 1;
	props->brightness = levels / 2;
}

/* Returns whether an enabled node references this one as its backlight. */
static bool ledbld_has_panel(struct device_node *node)
{
	struct device_node *user;
	u32 phandle;

	for_each_node_with_property(user, "backlight") {
		if (of_device_is_available(user) &&
		    !of_property_read_u32(user, "backlight", &phandle) &&
		    phandle && phandle == node->phandle) {
			of_node_put(user);
			return true;
		}
	}
	return false;
}

/* Returns the slot that had this name before, or a free one. NULL if bound or none is free. */
static struct ledbld_slot *ledbld_claim_slot(const char *name)
{
	struct ledbld_slot *slot, *found = NULL;

	spin_lock(&ledbld_lock);
	for (slot = slots; !found && slot < slots + LEDBLD_MAX_DEVICES; slot++) {
		if (!*slot->name || !strcmp(name, slot->name)) {
			strscpy(slot->name, name, sizeof(slot->name));
			found = slot;
		}
	}
	spin_unlock(&ledbld_lock);
	return found && !found->bd ? found : NULL;
}

static void ledbld_unbind(void *data)
{
	struct ledbld_slot *slot = data;

	spin_lock(&ledbld_lock);
	slot->bd = NULL;
	spin_unlock(&ledbld_lock);
	cancel_work_sync(&slot->publish);
}

static bool ledbld_name_in_list(char **names, const char *name)
{
	return match_string((const char *const *)names, LEDBLD_MAX_DEVICES, name) >= 0;
}

static bool ledbld_takes_over(const char *name)
{
	return ledbld_name_in_list(takeover, name) &&
	       (ledbld_name_in_list(first_light, name) ||
		ledbld_name_in_list(first_light, "any"));
}

static int ledbld_set_supply(struct ledbld_slot *slot, bool on)
{
	int error = 0;

	mutex_lock(&ledbld_supply_lock);
	if (on != slot->supply_on)
		error = on ? regulator_enable(slot->supply) : regulator_disable(slot->supply);
	if (!error)
		slot->supply_on = on;
	mutex_unlock(&ledbld_supply_lock);
	return error;
}

static ssize_t supply_show(struct device *dev, struct device_attribute *attribute, char *buffer)
{
	struct ledbld_slot *slot = dev_get_drvdata(dev);

	return sysfs_emit(buffer, "%d\n", READ_ONCE(slot->supply_on));
}

static ssize_t supply_store(struct device *dev, struct device_attribute *attribute,
			    const char *buffer, size_t count)
{
	bool on;

	return kstrtobool(buffer, &on) ?: ledbld_set_supply(dev_get_drvdata(dev), on) ?: count;
}
static DEVICE_ATTR_RW(supply);

static void ledbld_release_supply(void *dev)
{
	device_remove_file(dev, &dev_attr_supply);
	ledbld_set_supply(dev_get_drvdata(dev), false);
}

/* Takes the node's power-supply, if it has one. It stays on unless userspace is to switch it. */
static int ledbld_take_supply(struct device *dev, struct ledbld_slot *slot)
{
	int error;

	slot->supply = devm_regulator_get_optional(dev, "power");
	if (IS_ERR(slot->supply))
		return PTR_ERR(slot->supply) == -ENODEV ? 0 : PTR_ERR(slot->supply);
	error = devm_add_action(dev, ledbld_release_supply, dev);
	if (error)
		return error;
	if (!ledbld_name_in_list(switch_supply, slot->name))
		return ledbld_set_supply(slot, true);
	/* A bootloader may have turned the backlight on, so keep the supply as it is. */
	return ledbld_set_supply(slot, regulator_is_enabled(slot->supply) > 0) ?:
	       device_create_file(dev, &dev_attr_supply);
}

/*
 * A daemon that is running has switched the supply off by now. Without one, a
 * board that inverts its PWM would be at full brightness throughout the suspend.
 */
static int ledbld_suspend(struct device *dev)
{
	struct ledbld_slot *slot = dev_get_drvdata(dev);

	if (slot->supply_on && ledbld_name_in_list(switch_supply, slot->name))
		return regulator_disable(slot->supply);
	return 0;
}

static int ledbld_resume(struct device *dev)
{
	struct ledbld_slot *slot = dev_get_drvdata(dev);
	int error = 0;

	if (slot->supply_on && ledbld_name_in_list(switch_supply, slot->name)) {
		error = regulator_enable(slot->supply);
		slot->supply_on = !error;
	}
	return error;
}

static DEFINE_SIMPLE_DEV_PM_OPS(ledbld_pm_ops, ledbld_suspend, ledbld_resume);

static int ledbld_probe(struct platform_device *pdev)
{
	struct device *dev = &pdev->dev;
	struct device_node *node = dev->of_node;
	const char *name = node ? dev_name(dev) : create[pdev->id];
	struct backlight_properties props = {
		.type = BACKLIGHT_RAW,
		.scale = BACKLIGHT_SCALE_NON_LINEAR,
		.max_brightness = LEDBLD_DEFAULT_MAX,
	};
	struct backlight_device *bd;
	struct ledbld_slot *slot;
	int error;

	if (node && !of_device_is_compatible(node, "ledbld,backlight") && !ledbld_takes_over(name))
		return -ENODEV;
	slot = ledbld_claim_slot(name);
	if (!slot)
		return dev_err_probe(dev, -EEXIST, "too many devices, or duplicate name\n");
	dev_set_drvdata(dev, slot);
	if (node) {
		/* Userspace looks for the supply's attribute once the backlight device exists. */
		error = ledbld_take_supply(dev, slot);
		if (error)
			return dev_err_probe(dev, error, "failed to take the power supply\n");
		of_property_read_u32(node, "pwm-off-delay-ms", &slot->off_delay_ms);
		ledbld_read_range(node, &props);
		if (ledbld_has_panel(node))
			props.power = LEDBLD_POWER_OFF;
	}

	spin_lock(&ledbld_lock);
	slot->state.flags = props.power ? LEDBLD_BLANK | LEDBLD_AWAITING_DISPLAY : 0;
	slot->state.max_brightness = props.max_brightness;
	slot->state.brightness = props.brightness;
	slot->reply.brightness = props.brightness;
	spin_unlock(&ledbld_lock);

	bd = devm_backlight_device_register(dev, name, dev, slot, &ledbld_ops, &props);
	if (IS_ERR(bd))
		return PTR_ERR(bd);
	spin_lock(&ledbld_lock);
	slot->bd = bd;
	slot->unread = true;
	spin_unlock(&ledbld_lock);
	wake_up_all(&ledbld_wait);

	/* A panel driver looks up its backlight only once, so prevent module unloading. */
	if (node)
		__module_get(THIS_MODULE);
	return devm_add_action_or_reset(dev, ledbld_unbind, slot);
}

static const struct of_device_id ledbld_of_match[] = {
	{ .compatible = "ledbld,backlight" },
	{ .compatible = "pwm-backlight" },
	{ }
};
MODULE_DEVICE_TABLE(of, ledbld_of_match);

static struct platform_driver ledbld_driver = {
	.probe = ledbld_probe,
	.driver = {
		.name = LEDBLD_DRIVER,
		.of_match_table = ledbld_of_match,
		.pm = pm_sleep_ptr(&ledbld_pm_ops),
		.suppress_bind_attrs = true,
	},
};

static bool ledbld_all_done(const u32 *serials)
{
	int i;

	for (i = 0; i < LEDBLD_MAX_DEVICES; i++)
		if (!ledbld_event_is_done(&slots[i], serials[i]))
			return false;
	return true;
}

/*
 * Announces a suspend and its end. This runs before userspace is frozen, so the
 * daemon can still turn the backlight off. After that, nothing may wait for it.
 */
static int ledbld_pm_notify(struct notifier_block *block, unsigned long action, void *data)
{
	bool begins = action == PM_SUSPEND_PREPARE || action == PM_HIBERNATION_PREPARE ||
		      action == PM_RESTORE_PREPARE;
	u32 serials[LEDBLD_MAX_DEVICES];
	int i;

	spin_lock(&ledbld_lock);
	suspending = begins;
	for (i = 0; i < LEDBLD_MAX_DEVICES; i++) {
		serials[i] = ++slots[i].state.serial;
		slots[i].unread = true;
	}
	spin_unlock(&ledbld_lock);
	wake_up_all(&ledbld_wait);

	if (begins)
		wait_event_timeout(ledbld_wait, ledbld_all_done(serials),
				   msecs_to_jiffies(LEDBLD_SUSPEND_WAIT_MS));
	WRITE_ONCE(tasks_frozen, begins);
	wake_up_all(&ledbld_wait);
	return NOTIFY_DONE;
}

static struct notifier_block ledbld_pm_notifier = { .notifier_call = ledbld_pm_notify };

/*
 * Sets driver_override on the devices to take over, or clears it if @driver is
 * empty. Without it, a device whose probe is deferred would bind to whichever
 * driver tries it next.
 */
static void ledbld_reserve_nodes(const char *driver)
{
	struct device *dev;
	int i;

	for (i = 0; i < LEDBLD_MAX_DEVICES && takeover[i]; i++) {
		dev = bus_find_device_by_name(&platform_bus_type, NULL, takeover[i]);
		if (!dev || !of_device_is_compatible(dev->of_node, "pwm-backlight")) {
			pr_warn_once(KBUILD_MODNAME ": takeover=%s is not a pwm-backlight device\n",
				     takeover[i]);
		} else if (ledbld_takes_over(takeover[i])) {
#ifdef DEVICE_HAS_OVERRIDE
			device_set_driver_override(dev, driver);
#else
			driver_set_override(dev, &to_platform_device(dev)->driver_override,
					    driver, strlen(driver));
#endif
		}
		put_device(dev);
	}
}

static int __init ledbld_init(void)
{
	int i, error;

	for (i = 0; i < LEDBLD_MAX_DEVICES; i++)
		INIT_WORK(&slots[i].publish, ledbld_publish);
	error = misc_register(&ledbld_misc);
	if (error)
		return error;
	ledbld_reserve_nodes(LEDBLD_DRIVER);
	error = platform_driver_register(&ledbld_driver);
	if (error) {
		ledbld_reserve_nodes("");
		misc_deregister(&ledbld_misc);
		return error;
	}
	register_pm_notifier(&ledbld_pm_notifier);

	/* A device may already be bound, so a failure here must not fail the load. */
	for (i = 0; i < LEDBLD_MAX_DEVICES && create[i]; i++) {
		created[i] = platform_device_register_simple(LEDBLD_DRIVER, i, NULL, 0);
		if (IS_ERR(created[i]))
			pr_err(KBUILD_MODNAME ": cannot create %s: %pe\n", create[i], created[i]);
	}
	return 0;
}
module_init(ledbld_init);

static void __exit ledbld_exit(void)
{
	int i;

	for (i = 0; i < LEDBLD_MAX_DEVICES; i++)
		platform_device_unregister(created[i]);
	unregister_pm_notifier(&ledbld_pm_notifier);
	platform_driver_unregister(&ledbld_driver);
	ledbld_reserve_nodes("");
	misc_deregister(&ledbld_misc);
}
module_exit(ledbld_exit);

MODULE_DESCRIPTION("Backlight class device for the ledbld daemon");
MODULE_LICENSE("Dual MIT/GPL");
