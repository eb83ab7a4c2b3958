<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.ledbld1.Panel:

    Controls one backlight. The bus name is org.ledbld1 and the object path is
    /org/ledbld1/panel/NAME, with an underscore for each hyphen in NAME. /org/ledbld1 implements
    org.freedesktop.DBus.ObjectManager, which lists the panels. On the system bus, any user can read
    properties and call the Get methods. Everything else requires root or the group video.

    Brightness is given as a level, from 0 (off) to MaxBrightness. A ceiling is an upper limit on
    the level, set for example by thermal derating, night mode or an idle timeout. The panel runs at
    the user's level or at the lowest ceiling, whichever is lower. A hold is a temporary minimum
    level that a client requests. Names such as idle.dim_s and [thermal] are keys and tables of the
    configuration file; see configuration.md.

    PropertiesChanged is emitted for every property. The progress of a fade is signalled at most
    four times a second, and the final values are always signalled.

    An argument that is out of range fails with org.freedesktop.DBus.Error.InvalidArgs and changes
    nothing. The daemon's own errors are NotSupported, LimitExceeded, Io and Failed, each with the
    prefix org.ledbld1.Error.
  -->
  <interface name="org.ledbld1.Panel">
    <!-- Name: The panel's name in the configuration file. -->
    <property name="Name" type="s" access="read"/>

    <!--
      Chip: The LED driver's part number, or "generic", or "kernel" for a kernel backlight device.
    -->
    <property name="Chip" type="s" access="read"/>

    <!--
      Brightness: The level that the user has set. 0 is off, and 1 is the lowest brightness at which
      the backlight is on. A write fades to the new level in FadeMs.

      At night with night.adjustable, a write or a step changes the night level instead, and this
      property keeps the daytime level. It reads 0 while another program has turned the kernel
      backlight device off by writing 0.
    -->
    <property name="Brightness" type="u" access="readwrite"/>

    <!--
      TargetBrightness: The requested level, before fades, ceilings and holds. It is normally
      Brightness, or the level chosen from the light sensor while AutoBrightness is true. During a
      preview it is the preview's level.
    -->
    <property name="TargetBrightness" type="u" access="read"/>

    <!--
      AdjustableBrightness: The level that a slider should show, and that StepBrightness and
      AdjustBrightness start from. It equals TargetBrightness, except at night with
      night.adjustable, when it is the night level if that is lower.
    -->
    <property name="AdjustableBrightness" type="u" access="read"/>

    <!--
      HeldBrightness: The level of the highest hold, or 0 if there is none. See HoldBrightness.
    -->
    <property name="HeldBrightness" type="u" access="read"/>

    <!--
      ActualBrightness: The level being output now, after fades, ceilings and holds. It is 0 while a
      fault is known to keep the backlight off. With a kernel backlight device it is the level that
      the device reports, even if that differs from the requested one.
    -->
    <property name="ActualBrightness" type="u" access="read"/>

    <!-- MaxBrightness: The maximum level, from brightness.max. -->
    <property name="MaxBrightness" type="u" access="read"/>

    <!-- FadeMs: The default fade time in milliseconds, from brightness.fade_ms. -->
    <property name="FadeMs" type="u" access="read"/>

    <!--
      Power: Switches the backlight on or off. Switching it off does not change Brightness.

      Writing true also wakes an idle panel, restores the last nonzero level if Brightness is 0, and
      turns on a kernel backlight device that another program has turned off. During a fault, it
      makes the next scheduled recovery attempt at once.
    -->
    <property name="Power" type="b" access="readwrite"/>

    <!--
      AutoBrightness: Whether the level follows the ambient light sensor. While it is true, setting
      or stepping the level corrects the sensor's curve for the current ambient light. Turning it
      off and on again discards all corrections. Writing true fails with NotSupported if the panel
      has no [ambient] table.
    -->
    <property name="AutoBrightness" type="b" access="readwrite"/>

    <!--
      IdleDimSeconds: The time from the last input event until the backlight dims, up to 604800 (one
      week). 0 means never. The initial value is idle.dim_s, rounded up.

      A written value is saved, and overrides idle.dim_s until that key is edited. It also works
      without an [idle] table. A write restarts the idle timer. It does not wake a dimmed panel,
      unless the value is 0.
    -->
    <property name="IdleDimSeconds" type="u" access="readwrite"/>

    <!--
      IdleOffSeconds: Like IdleDimSeconds, but for idle.off_s: the time from the last input event
      until the backlight turns off. If it is not longer than IdleDimSeconds, the backlight turns
      off without dimming first. This property does not reflect night.off_s.
    -->
    <property name="IdleOffSeconds" type="u" access="readwrite"/>

    <!--
      LimitedBy: The reason why the level is lower than requested, or an empty string. It usually
      names the ceiling that keeps the level below TargetBrightness: power, suspend, display, fault,
      thermal, night or idle. There are two other values:

      - ambient: no ceiling applies, but the light sensor has chosen a level below Brightness.
      - external: another program keeps the kernel backlight device off.

      A ceiling is also named while it limits a fade towards TargetBrightness, and after it has been
      lifted until the fade back up has ended. During a hold, the requested level is the higher of
      HeldBrightness and TargetBrightness.
    -->
    <property name="LimitedBy" type="s" access="read"/>

    <!--
      State: The state of the LED driver:

      - off: the backlight is off.
      - starting: the chip is starting, and its fault outputs are not valid yet.
      - on: the chip is running normally.
      - recovering: a chip fault or an io-error is active, and recovery is in progress.
      - faulted: a chip fault has outlasted the quick resets (recovery.attempts), or has lasted 10 s
        on a chip that restarts by itself.

      By default, ledbld keeps retrying a faulted panel at growing intervals, and writing true to
      Power retries at once. See faults.md.
    -->
    <property name="State" type="s" access="read"/>

    <!--
      Faults: The active faults:

      - fail1, fail2: the FAIL1 or FAIL2 pin of a BD81A76EFV-M is asserted.
      - no-output: the line pins.fault is asserted, or VOUT is outside the range in [vout].
      - io-error: a device is missing or cannot be accessed, or an output has lost its state.
      - thermal-sensor: the temperature sensor has failed. State is not affected.
      - over-temperature: the temperature has reached thermal.off_c, and the backlight is off until
        it has fallen by thermal.hysteresis_c. State is off, and LimitedBy is thermal.
      - overridden: another program keeps setting the kernel backlight device above a ceiling or
        below a hold. State is not affected.

      A chip fault (fail1, fail2 or no-output) is cleared only after the chip has run for long
      enough to report it again, so turning the backlight off does not clear it.
    -->
    <property name="Faults" type="as" access="read"/>

    <!--
      FaultMonitoring: Whether chip faults can be detected. It is false if the panel has neither a
      fault pin nor a [vout] table.
    -->
    <property name="FaultMonitoring" type="b" access="read"/>

    <!-- FaultCount: The number of faults raised since the daemon started. -->
    <property name="FaultCount" type="u" access="read"/>

    <!--
      ResetCount: The number of chip resets since the daemon started, by recovery or by Reset.
    -->
    <property name="ResetCount" type="u" access="read"/>

    <!--
      PeriodNs: The PWM period requested from the kernel's PWM driver, in nanoseconds. The hardware
      may round it. It is 0 if there is no PWM or the period is unknown, as with a kernel backlight
      device other than pwm-backlight.
    -->
    <property name="PeriodNs" type="t" access="read"/>

    <!--
      DutyNs: The requested PWM duty cycle, as the time in nanoseconds for which the chip's pin is
      high in each period.
    -->
    <property name="DutyNs" type="t" access="read"/>

    <!--
      SetBrightness:
      @level: 0 to MaxBrightness.
      @fade_ms: The fade time in milliseconds, up to 3600000.

      Sets the level like a write to Brightness, but with the given fade time. If fade_ms is 0 and
      the backlight is already on, the hardware is updated before the reply is sent.
    -->
    <method name="SetBrightness">
      <arg name="level" type="u" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
    </method>

    <!--
      StepBrightness:
      @steps: The number of steps, each 5% of MaxBrightness. A negative number lowers the level.
      @level: The new AdjustableBrightness.

      Changes the level as the brightness keys do. It starts from AdjustableBrightness, even while a
      ceiling keeps the output lower. It stops at level 1, so it never turns the backlight off. A
      step that would be too small to change the output is made larger.
    -->
    <method name="StepBrightness">
      <arg name="steps" type="i" direction="in"/>
      <arg name="level" type="u" direction="out"/>
    </method>

    <!--
      AdjustBrightness:
      @levels: The number of levels to add. A negative number lowers the level.
      @fade_ms: As for SetBrightness.
      @level: The new AdjustableBrightness.

      Like StepBrightness, but with the change given in levels, and with a fade time.
    -->
    <method name="AdjustBrightness">
      <arg name="levels" type="i" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
      <arg name="level" type="u" direction="out"/>
    </method>

    <!--
      PreviewBrightness:
      @level: As for SetBrightness.
      @fade_ms: As for SetBrightness.

      Shows a level temporarily, for example for a test. It does not change Brightness, the
      corrections to the light sensor's curve or the saved state. Ceilings and holds still apply.
      The preview ends when EndPreview is called, when the caller disconnects from the bus, or when
      anyone sets or steps the level.
    -->
    <method name="PreviewBrightness">
      <arg name="level" type="u" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
    </method>

    <!-- EndPreview: Ends a preview, and returns to the user's level. -->
    <method name="EndPreview"/>

    <!--
      HoldBrightness:
      @level: 1 to MaxBrightness.
      @reason: Text for the journal and for GetChanges, which any user can call.
      @cookie: The value to pass to ReleaseBrightness.

      Keeps the panel at this level or above, for example during an alarm. The hold takes effect at
      once, with no fade. It changes no setting, and does not outlast a reboot.

      A hold overrides night mode, idle timeouts, Sleep, Power, a level of 0, the light sensor and
      the levels that other clients set. Touch input is delivered to applications during it. The
      ceilings thermal (including the cut-off), fault, display and suspend still apply.

      The hold lasts until ReleaseBrightness is called or the caller disconnects from the bus. It
      survives a restart of the daemon with the same cookie, if the daemon has a runtime directory,
      as the systemd service does. Stopping the service ends it, and its cookie may then be reused.
      A system shutdown ends it on a panel whose on_stop is "keep".

      Fails with LimitExceeded if the panel already has 64 holds.
    -->
    <method name="HoldBrightness">
      <arg name="level" type="u" direction="in"/>
      <arg name="reason" type="s" direction="in"/>
      <arg name="cookie" type="u" direction="out"/>
    </method>

    <!--
      ReleaseBrightness:
      @cookie: A cookie that HoldBrightness returned to the same connection.

      Ends a hold. The panel goes at once to the level that it would have had without it. Fails with
      InvalidArgs for an unknown cookie. If the call fails because the daemon is restarting, the new
      daemon restores the hold, so repeat the call.
    -->
    <method name="ReleaseBrightness">
      <arg name="cookie" type="u" direction="in"/>
    </method>

    <!--
      GetChanges:
      @changes: The last 100 changes, oldest first. Each has the time in microseconds since the Unix
        epoch, the new level, the cause and the source.

      Returns the recent changes of the level, after ceilings and holds. A fade is one change,
      recorded with its final level. The list is lost when the daemon restarts.

      The cause is start, stop, reload, request, hold, key, activity, idle, night, ambient, thermal,
      fault, display, suspend, hotplug or external. Later releases may add others.

      The source is the client's unique bus name, the name of a device, or empty. For a hold, the
      reason follows the bus name in parentheses. The source is cut to 100 characters, and control
      characters in it are escaped.
    -->
    <method name="GetChanges">
      <arg name="changes" type="a(tuss)" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QList&lt;std::tuple&lt;qulonglong,uint,QString,QString&gt;&gt;"/>
    </method>

    <!--
      Reset:

      Resets the chip now, power-cycles it if the board has a pins.supply line, and restarts the
      recovery sequence from its first, quick resets. A backlight that should be off stays off.
      Fails with Io if the output's devices cannot be opened.
    -->
    <method name="Reset"/>

    <!--
      GetFaultHistory:
      @history: The last 64 faults, oldest first. Each has the time in microseconds since the Unix
        epoch, the fault's name as in Faults, a detail text and the outcome.

      Returns the fault history, which is kept across restarts and reboots. The outcome is one of:

      - active: the fault is still present.
      - gave-up: the fault has outlasted the quick resets. By default, slower retries continue.
      - recovered: a reset or a retry ended the fault.
      - cleared: the fault ended by itself.
      - interrupted: the daemon was stopped, or the system rebooted, while the outcome was active.

      Once a fault that lasted 10 s or reached gave-up is over, its detail ends with its duration,
      the number of resets if any, and "gave up" if that applies, as in "(lasted 2 h 5 min; 4
      resets; gave up)". If the daemon did not see the fault end, it says "lasted at least".
    -->
    <method name="GetFaultHistory">
      <arg name="history" type="a(tsss)" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QList&lt;std::tuple&lt;qulonglong,QString,QString,QString&gt;&gt;"/>
    </method>

    <!--
      GetLifetime:
      @counts: The counters, by name.

      Returns counters that accumulate over all boots: faults, resets, and lit_seconds, the time for
      which the backlight has been on. A panel with a [thermal] table also has derated_seconds, the
      time spent under a thermal ceiling, and peak_temperature_c, the highest reading in whole
      degrees Celsius, or 0 if none has been above 0.
    -->
    <method name="GetLifetime">
      <arg name="counts" type="a{st}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QMap&lt;QString,qulonglong&gt;"/>
    </method>

    <!--
      GetReadings:
      @readings: The readings, by name.

      Returns the latest reading of each sensor: ambient_lux, temperature_c, and vout_v, the
      converter's output voltage. An entry is present only while its sensor is configured and
      working. vout_v is measured only while the chip is running.
    -->
    <method name="GetReadings">
      <arg name="readings" type="a{sd}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QMap&lt;QString,double&gt;"/>
    </method>

    <!--
      Sleep:

      Turns the backlight off until the next input event or ReportActivity, even if idling is
      inhibited. LimitedBy is idle meanwhile. The input that wakes the panel is not delivered to
      applications. It also works without an [idle] table. Fails with NotSupported while another
      program has grabbed an input device, since that device could not wake the panel.
    -->
    <method name="Sleep"/>

    <!--
      ReportActivity: Wakes an idle panel and restarts its idle timer, as an input event does.
    -->
    <method name="ReportActivity"/>

    <!--
      Inhibit:
      @reason: Text for the journal.
      @cookie: The value to pass to Uninhibit.

      Disables the idle timeouts until Uninhibit is called, the caller disconnects from the bus, or
      the daemon restarts. Fails with LimitExceeded if the panel already has 64 inhibitors.
    -->
    <method name="Inhibit">
      <arg name="reason" type="s" direction="in"/>
      <arg name="cookie" type="u" direction="out"/>
    </method>

    <!--
      Uninhibit:
      @cookie: A cookie that Inhibit returned to the same connection.

      Removes an inhibitor. Fails with InvalidArgs for an unknown cookie.
    -->
    <method name="Uninhibit">
      <arg name="cookie" type="u" direction="in"/>
    </method>

    <!--
      FaultRaised:
      @fault: The fault's name, as in Faults.
      @detail: A description, with the likely causes.

      Emitted when a fault becomes active.
    -->
    <signal name="FaultRaised">
      <arg name="fault" type="s"/>
      <arg name="detail" type="s"/>
    </signal>

    <!--
      FaultCleared:
      @fault: The fault's name, as in Faults.

      Emitted when a fault is no longer active.
    -->
    <signal name="FaultCleared">
      <arg name="fault" type="s"/>
    </signal>
  </interface>
</node>
